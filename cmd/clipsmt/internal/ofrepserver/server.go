// Package ofrepserver puts experiments behind the OpenFeature Remote Evaluation
// Protocol, and adds the tracking that the protocol lacks. Events come in the
// server's own form or in Segment's; intake.go is where both begin.
//
// A request does not carry the caller's default, so an enrolled unit that gets
// no value, or an error, counts as strayed in either arm.
//
// Clients' event streams share one connection to each of the upstream's streams
// that the server relays. It finds those with its own probe's key, so a change
// meant for one user reaches that user only with the next periodic event.
package ofrepserver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/provider"
)

const (
	evaluatePath = "/ofrep/v1/evaluate/flags"
	// A reply that is longer than shortReply keeps its room in the budget until the
	// client has read it, for at most longReplyTimeout.
	shortReply       = 64 << 10
	longReplyTimeout = 10 * time.Second
	// probeFlag need not exist: "not found" is an answer too.
	probeFlag = "clipsmt-readiness-probe"
)

// A Source has the flags. An error is a fault of the source as a whole, or a
// refusal of the request; one flag's is in its answer. A source takes room for its
// answer with the query's claim.
type Source interface {
	evaluate(ctx context.Context, flag string, q query) (answer, error)
	evaluateAll(ctx context.Context, q query) (bulkAnswer, error)
	// follow passes on the data of an event for each change to the selected flags,
	// and one as soon as it would notice them. It returns if it can no longer tell.
	follow(ctx context.Context, probe query, changed func(data string))
	ready(ctx context.Context, probe query) error
	close()
}

// A Server is an [http.Handler] that leaves access control to package listen,
// except that it looks in a body for the write key when that package asks.
type Server struct {
	http.Handler
	source   Source
	provider *provider.Provider
	metrics  *metrics

	trackTimeout time.Duration
	streams      *streams
	budget       *budget
	complaints   *complaints
}

// Start starts the plugin, and waits briefly for the experiments. It takes
// over source, even if it fails. A request to track waits at most trackTimeout.
// Event streams end with ctx, so that they do not hold up a shutdown.
func Start(ctx context.Context, source Source, options provider.Options, trackTimeout time.Duration) (_ *Server, err error) {
	s := &Server{source: source, trackTimeout: trackTimeout, streams: newStreams(ctx), budget: newBudget()}
	s.complaints = &complaints{log: cmp.Or(options.Logger, slog.Default()), lines: map[string]complaint{}}
	defer func() {
		if err != nil {
			_ = s.Close(ctx) // nothing has been queued
		}
	}()
	if s.metrics, err = newMetrics(); err != nil {
		return nil, err
	}
	options.MeterProvider = s.metrics.provider
	if s.provider, err = provider.New(relay{relayed}, options); err != nil {
		return nil, err
	}
	if err := errors.Join(s.provider.InitWithContext(ctx, openfeature.EvaluationContext{}), s.metrics.watch(s.provider.Err), s.metrics.watchStreams(s.streams.open)); err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	// Stock clients do not escape the slashes in a key.
	mux.Handle("POST "+evaluatePath+"/{key...}", s.route("evaluate", s.serveOne))
	mux.Handle("POST "+evaluatePath, s.route("bulk", s.serveBulk))
	mux.HandleFunc("GET "+streamPath, s.serveStream)
	mux.Handle("POST "+trackPath, s.route("track", s.serveEvents))
	mux.Handle("POST "+batchPath, s.route("batch", s.serveEvents))
	mux.Handle("GET /metrics", s.metrics.handler)
	s.Handler = mux
	return s, nil
}

func (s *Server) route(name string, handle func(http.ResponseWriter, *http.Request, *claim) (reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		began, room := time.Now(), &claim{budget: s.budget}
		defer room.release()
		out, err := handle(w, r, room)
		if err != nil {
			refused := refusalOf(err)
			if refused.limit != "" {
				s.metrics.refused(r.Context(), refused.limit)
			}
			out = refused.reply(w.Header(), r.PathValue("key"))
		}
		if len(out.body) <= shortReply {
			room.release() // a client that is slow to read must not hold up others
		} else {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(longReplyTimeout)) // a writer without deadlines needs none
		}
		out.write(w)
		s.metrics.served(r.Context(), name, out.status, began)
	}
}

// probe returns a query that this server makes for itself.
func (s *Server) probe(selector string) query {
	return query{attributes: openfeature.FlattenedContext{openfeature.TargetingKey: probeFlag}, selector: selector, room: &claim{budget: s.budget}}
}

// Ready says whether flags can be served. Redis has no part in that.
func (s *Server) Ready(ctx context.Context) error { return s.source.ready(ctx, s.probe("")) }

// CountEviction counts a connection that the listener closed to make room for another.
func (s *Server) CountEviction() { s.metrics.refused(context.Background(), "connections") }

// Close delivers or spools the queued writes, and ends the plugin. It waits at
// most the options' ShutdownTimeout, whether or not ctx has ended.
func (s *Server) Close(ctx context.Context) (err error) {
	ctx = context.WithoutCancel(ctx)
	s.source.close()
	if s.provider != nil {
		err = s.provider.ShutdownWithContext(ctx)
	}
	if s.metrics != nil {
		err = errors.Join(err, s.metrics.provider.Shutdown(ctx))
	}
	return err
}
