package ofrepserver

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"time"
)

const (
	// maxMessages is the largest batch of Segment's webhook. Its API takes 2,500.
	maxMessages = 4000
	// maxProblems keeps a reply short.
	maxProblems = 10
)

// A segmentReply has success as Segment's does. The rest is for a person who sends by hand.
type segmentReply struct {
	Success  bool         `json:"success"`
	Messages map[fate]int `json:"messages"`
	Problems []string     `json:"problems,omitempty"`
}

// trackMessages serves a request in Segment's protocol. A sender forgets a batch
// once it has a 200, so that comes only when Redis has the events.
func (s *Server) trackMessages(ctx context.Context, body []byte, arrived time.Time) (reply, error) {
	items, sentAt, err := splitBatch(body)
	if err != nil {
		return reply{}, err
	}
	readings := make([]reading, len(items))
	var events []event
	for i, item := range items {
		if readings[i] = readMessage(item, sentAt, arrived); readings[i].name != "" {
			events = append(events, readings[i].event)
		}
	}
	if err := s.deliver(ctx, events, "messageId"); err != nil {
		return reply{}, err
	}
	// Messages are counted only now, or each retry of a batch would count them again.
	out := segmentReply{Success: true, Messages: map[fate]int{}}
	for i, r := range readings {
		out.Messages[r.fate]++
		if r.problem == "" {
			continue
		}
		s.complaints.add(ctx, "clipsmt: a Segment message has a problem: "+string(r.fate), slog.String("event", fmt.Sprintf("%.80s", r.name)), slog.String("cause", r.problem))
		if len(out.Problems) < maxProblems {
			out.Problems = append(out.Problems, fmt.Sprintf("item %d: %s", i, r.problem))
		}
	}
	for f, n := range out.Messages {
		s.metrics.countMessages(ctx, f, n)
	}
	return jsonReply(http.StatusOK, out)
}

// splitBatch returns the messages of an SDK's batch, of a webhook's array, or of a body that is one message.
func splitBatch(body []byte) (items []json.RawMessage, sentAt field, err error) {
	var envelope struct {
		Batch  []json.RawMessage `json:"batch"`
		SentAt field             `json:"sentAt"`
	}
	if bytes.HasPrefix(body, []byte("[")) {
		err = decode(body, &envelope.Batch, false)
	} else if err = decode(body, &envelope, false); envelope.Batch == nil {
		envelope.Batch = []json.RawMessage{body}
	}
	switch {
	case err != nil:
		return nil, field{}, undecodable(err)
	case len(envelope.Batch) > maxMessages:
		return nil, field{}, tooMany(len(envelope.Batch), maxMessages)
	}
	return envelope.Batch, envelope.SentAt, nil
}
