// Shop is an HTTP service with an experiment on a flagd flag. From the
// repository's root:
//
//	go run ./examples/shop
//	curl 'localhost:8080/checkout?user=ada&country=NZ'
//	curl localhost:8080/orders -d user=ada -d order=1001 -d total=42.50
//	curl localhost:8080/report
//
// Edit flags.json while it runs to ramp the flag up or turn it off.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/flagd"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func main() {
	server.RunIfPlugin() // this binary is its own plugin
	addr := flag.String("listen", "127.0.0.1:8080", "`host:port` to listen on")
	dir := flag.String("dir", "examples/shop", "`folder` with flags.json and experiment.yaml")
	flag.Parse()
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("Listening on http://%s", listener.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, *dir, listener)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string, listener net.Listener) (err error) {
	specs, err := experiment.Load(filepath.Join(dir, "experiment.yaml"))
	if err != nil {
		return err
	}
	p, err := flagd.FromFile(filepath.Join(dir, "flags.json"), provider.Options{Experiments: specs}) // Redis: $CLIPSMT_REDIS_URL, or embedded
	if err != nil {
		return err
	}
	// This runs after the last request, and delivers what is still queued.
	defer func() { err = errors.Join(err, openfeature.ShutdownWithContext(context.Background())) }()
	if err := openfeature.SetProviderAndWait(p); err != nil {
		return err
	}

	mux := shop(openfeature.NewDefaultClient())
	mux.Handle("GET /report", report(p))
	web := &http.Server{Handler: mux, ReadHeaderTimeout: 5 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return web.Shutdown(context.Background())
	}
}

// shop is the app. It uses only OpenFeature, and would be the same with no experiment.
func shop(client *openfeature.Client) *http.ServeMux {
	// A real shop would take these from the signed-in shopper.
	shopper := func(r *http.Request) openfeature.EvaluationContext {
		return openfeature.NewEvaluationContext(r.FormValue("user"), map[string]any{"country": r.FormValue("country")})
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /checkout", func(w http.ResponseWriter, r *http.Request) {
		if client.Boolean(r.Context(), "new-checkout", false, shopper(r)) {
			fmt.Fprintln(w, "the new checkout")
		} else {
			fmt.Fprintln(w, "the old checkout")
		}
	})
	mux.HandleFunc("POST /orders", func(w http.ResponseWriter, r *http.Request) {
		total, err := strconv.ParseFloat(r.FormValue("total"), 64)
		if err != nil {
			http.Error(w, "total must be a number", http.StatusBadRequest)
			return
		}
		// With the order's number as its id, a form that is sent twice counts once.
		client.Track(r.Context(), "purchase", shopper(r), openfeature.NewTrackingEventDetails(total).Add("event_id", r.FormValue("order")))
		fmt.Fprintln(w, "thank you")
	})
	return mux
}

// report stands in for clipsmt report, which cannot reach an embedded Redis.
func report(p *provider.Provider) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), 10*time.Second)
		defer cancel()
		flushed := p.Flush(ctx)
		result, err := p.Report(ctx, "new-checkout")
		if err := errors.Join(flushed, err); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_ = result.WriteText(w) // it fails only if the client has gone
	}
}
