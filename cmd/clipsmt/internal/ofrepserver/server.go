// Package ofrepserver puts experiments behind the OpenFeature Remote Evaluation
// Protocol, and adds the tracking that the protocol lacks.
//
// A request does not carry the caller's default, so an enrolled unit that gets
// no value, or an error, counts as strayed in either arm.
//
// Each client's event stream takes one connection to each of the upstream's
// streams that it relays. The server finds those with its own probe's key, so a
// change meant for one user reaches that user only with the next periodic event.
package ofrepserver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/provider"
)

const evaluatePath = "/ofrep/v1/evaluate/flags"

// A Source has the flags. An error is a fault of the source as a whole, or a
// refusal of the request; one flag's is in its answer.
type Source interface {
	evaluate(ctx context.Context, flag string, q query) (answer, error)
	evaluateAll(ctx context.Context, q query) (bulkAnswer, error)
	// follow passes on the data of an event for each change to the selected flags,
	// and one as soon as it would notice them. It returns if it can no longer tell.
	follow(ctx context.Context, selector string, changed func(data string))
	ready(ctx context.Context) error
	close()
}

// A Server is an [http.Handler] that leaves access control to its caller.
type Server struct {
	http.Handler
	source   Source
	provider *provider.Provider
	metrics  *metrics

	trackTimeout time.Duration
	streams      streams
}

// Start starts the plugin, and waits briefly for the experiments. It takes
// over source, even if it fails. A request to track waits at most trackTimeout.
// Event streams end with ctx, so that they do not hold up a shutdown.
func Start(ctx context.Context, source Source, options provider.Options, trackTimeout time.Duration) (_ *Server, err error) {
	s := &Server{source: source, trackTimeout: trackTimeout, streams: newStreams(ctx)}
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
	mux.Handle("POST /v1/track", s.route("track", s.serveTrack))
	mux.Handle("GET /metrics", s.metrics.handler)
	s.Handler = mux
	return s, nil
}

func (s *Server) route(name string, handle func(http.ResponseWriter, *http.Request) (reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		began := time.Now()
		out, err := handle(w, r)
		if err != nil {
			out = refusalOf(err).reply(w.Header(), r.PathValue("key"))
		}
		out.write(w)
		s.metrics.served(r.Context(), name, out.status, began)
	}
}

// Ready says whether flags can be served. Redis has no part in that.
func (s *Server) Ready(ctx context.Context) error { return s.source.ready(ctx) }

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
