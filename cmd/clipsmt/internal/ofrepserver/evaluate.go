package ofrepserver

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/provider"
)

const maxEvaluateBytes = 256 << 10

func readContext(w http.ResponseWriter, r *http.Request) (openfeature.FlattenedContext, error) {
	body, err := readBody(w, r, maxEvaluateBytes)
	if err != nil {
		return nil, err
	}
	var in request
	if len(body) > 0 {
		if err := decode(body, &in, false); err != nil {
			return nil, undecodable(err)
		}
	}
	if in.Context == nil {
		in.Context = openfeature.FlattenedContext{}
	}
	return in.Context, normalize(in.Context)
}

func (s *Server) serveOne(w http.ResponseWriter, r *http.Request) (reply, error) {
	attributes, err := readContext(w, r)
	if err != nil {
		return reply{}, err
	}
	a, err := s.source.evaluate(r.Context(), r.PathValue("key"), attributes)
	if err != nil {
		s.failed(r.Context(), r.PathValue("key"), refusalOf(err).code, attributes)
		return reply{}, err
	}
	if a.ErrorCode == "" {
		return jsonReply(http.StatusOK, s.decide(r.Context(), a, attributes))
	}
	s.failed(r.Context(), a.Key, a.ErrorCode, attributes)
	if a.ErrorCode == openfeature.FlagNotFoundCode {
		return jsonReply(http.StatusNotFound, a)
	}
	return jsonReply(http.StatusBadRequest, a)
}

func (s *Server) serveBulk(w http.ResponseWriter, r *http.Request) (reply, error) {
	attributes, err := readContext(w, r)
	if err != nil {
		return reply{}, err
	}
	all, err := s.source.evaluateAll(r.Context(), attributes)
	if err != nil {
		return reply{}, err
	}
	// Each flag may wait for Redis, so they wait together.
	ctx := provider.WithoutEnrolment(r.Context())
	var flags sync.WaitGroup
	for i, a := range all.Flags {
		if a.ErrorCode == "" {
			flags.Go(func() { all.Flags[i] = s.decide(ctx, a, attributes) })
		} else {
			s.failed(ctx, a.Key, a.ErrorCode, attributes)
		}
	}
	flags.Wait()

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
