package ofrepserver

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
)

const (
	trackPath = "/v1/track"
	batchPath = "/v1/batch"
)

// TrackingPaths returns the paths that take events. Their handlers make any [listen.KeyCheck].
func TrackingPaths() []string { return []string{trackPath, batchPath} }

// serveEvents takes events in either protocol, from a sender who may track.
func (s *Server) serveEvents(w http.ResponseWriter, r *http.Request, room *claim) (reply, error) {
	arrived := time.Now()
	isSegment := func(body []byte) bool { return r.URL.Path == batchPath || inSegmentsForm(body) }
	g := room.tracks
	if check, pending := listen.PendingKeyCheck(r.Context()); pending {
		g = room.strangers
		g.admit = func(body []byte) error {
			if check.Open && !isSegment(body) || showsKey(check, body) {
				return nil
			}
			w.Header().Set("WWW-Authenticate", `Basic realm="clipsmt", charset="UTF-8"`)
			return &refusal{status: http.StatusUnauthorized, code: openfeature.GeneralCode, details: check.Refusal()}
		}
	}
	body, err := room.readBody(w, r, &g)
	var out reply
	switch {
	case err != nil:
	case isSegment(body):
		out, err = s.trackMessages(r.Context(), body, arrived)
	default:
		return s.trackEvents(r.Context(), body)
	}
	// Segment's senders give up after a 4xx, and do not show its body to anyone.
	if err != nil {
		if status := refusalOf(err).status; status < http.StatusInternalServerError {
			s.complaints.add(r.Context(), "clipsmt: a request to track is refused: "+http.StatusText(status), slog.String("path", r.URL.Path), slog.String("cause", err.Error()))
		}
	}
	return out, err
}

// showsKey reports whether a body has the write key, or is signed with it. It builds no
// tree of the body, so a sender who lacks the key cannot make the server hold one.
func showsKey(check listen.KeyCheck, body []byte) bool {
	// Segment's webhook may sign only the first message of an array.
	if check.Signs(body) || check.Signs(firstMessage(body)) {
		return true
	}
	var in struct {
		WriteKey string `json:"writeKey"`
	}
	return json.Unmarshal(body, &in) == nil && check.IsKey(in.WriteKey)
}
