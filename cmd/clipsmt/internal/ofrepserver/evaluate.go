package ofrepserver

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/provider"
)

const selectorHeader = "Flagd-Selector"

// A query is what a source needs of a request.
type query struct {
	attributes openfeature.FlattenedContext
	// selector names a flag set, as in flagSetId=prod.
	selector string
	// freshness has the version of the flags that an event announced, so that a cache does not answer with an older one.
	freshness url.Values
	room      *claim
}

func readQuery(w http.ResponseWriter, r *http.Request, room *claim) (query, error) {
	body, err := room.readBody(w, r, &room.evaluations)
	if err != nil {
		return query{}, err
	}
	var in request
	if len(body) > 0 {
		if err := decode(body, &in, false); err != nil {
			return query{}, undecodable(err)
		}
	}
	if in.Context == nil {
		in.Context = openfeature.FlattenedContext{}
	}
	q := query{attributes: in.Context, selector: r.Header.Get(selectorHeader), freshness: r.URL.Query(), room: room}
	maps.DeleteFunc(q.freshness, func(name string, _ []string) bool {
		return name != "flagConfigEtag" && name != "flagConfigLastModified"
	})
	return q, normalize(q.attributes)
}

func (s *Server) serveOne(w http.ResponseWriter, r *http.Request, room *claim) (reply, error) {
	q, err := readQuery(w, r, room)
	if err != nil {
		return reply{}, err
	}
	a, err := s.source.evaluate(r.Context(), r.PathValue("key"), q)
	if err != nil {
		s.failed(r.Context(), r.PathValue("key"), refusalOf(err).code, q.attributes)
		return reply{}, err
	}
	if a.ErrorCode == "" {
		return jsonReply(http.StatusOK, s.decide(r.Context(), a, q.attributes))
	}
	s.failed(r.Context(), a.Key, a.ErrorCode, q.attributes)
	if a.ErrorCode == openfeature.FlagNotFoundCode {
		return jsonReply(http.StatusNotFound, a)
	}
	return jsonReply(http.StatusBadRequest, a)
}

func (s *Server) serveBulk(w http.ResponseWriter, r *http.Request, room *claim) (reply, error) {
	q, err := readQuery(w, r, room)
	if err != nil {
		return reply{}, err
	}
	all, err := s.source.evaluateAll(r.Context(), q)
	if err != nil {
		return reply{}, err
	}
	s.decideAll(provider.WithoutEnrolment(r.Context()), all.Flags, q.attributes)
	if all.followed {
		all.EventStreams = []eventStream{ownStream(r.Context(), q.selector)}
	}

	// With a fixed order, the body's hash changes exactly when an answer does.
	slices.SortStableFunc(all.Flags, func(a, b answer) int { return strings.Compare(a.Key, b.Key) })
	out, err := jsonReply(http.StatusOK, all)
	if err != nil {
		return reply{}, err
	}
	sum := sha256.Sum256(out.body)
	etag := fmt.Sprintf(`"%x"`, sum[:16])
	w.Header().Set("ETag", etag)
	// This also finds the tag in a list, and after a proxy has made it weak.
	if strings.Contains(strings.Join(r.Header.Values("If-None-Match"), ","), etag) {
		return reply{status: http.StatusNotModified}, nil
	}
	return out, nil
}
