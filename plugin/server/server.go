// Package server is the plugin process: the ClipSMT engine, between a provider
// and Redis.
//
// An app that calls [RunIfPlugin] first in main is its own plugin, and ships as
// one binary. Other apps need the clipsmt binary, and do not link this package
// or a Redis client.
package server

import (
	"context"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"github.com/redis/go-redis/v9/logging"
	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// hostPatience is how long a plugin waits for a host that may have died before connecting.
const hostPatience = 20 * time.Second

// RunIfPlugin serves as the plugin and exits, if a provider started this
// process. Otherwise it returns at once, and providers will start this binary
// as their plugin.
//
// Call it first in main, or TestMain. Whatever runs before it, such as init
// functions, also runs in the plugin, which has almost no environment, and must
// not write to standard output.
func RunIfPlugin() {
	if !wire.IsPlugin() {
		wire.SelfHosted.Store(true)
		return
	}
	// A dead host causes the first two, and there is still its socket to remove.
	// systemd sends the third to every process of a service, while the host drains.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP, syscall.SIGTERM)
	logging.Disable() // every Redis error is returned too, and logged once

	ctx, end := context.WithCancel(context.Background())
	unclaimed := time.AfterFunc(hostPatience, end)
	e := newEngine(slog.New(slog.NewJSONHandler(os.Stderr, nil)), func(host context.Context) {
		unclaimed.Stop()
		context.AfterFunc(host, end)
	})
	e.processors.takeOver()
	go func() {
		defer end()
		goplugin.Serve(&goplugin.ServeConfig{
			HandshakeConfig: wire.Handshake,
			Plugins:         wire.Plugins(e),
			Logger:          hclog.New(&hclog.LoggerOptions{Level: hclog.Error}),
			GRPCServer: func(options []grpc.ServerOption) *grpc.Server {
				return grpc.NewServer(append(options, grpc.StaticStreamWindowSize(wire.Window), grpc.StaticConnWindowSize(wire.Window))...)
			},
		})
	}()
	<-ctx.Done()
	// The plugin holds nothing that its host has not kept, so there is nothing to drain.
	removeSocket(os.Getenv(goplugin.EnvUnixSocketDir))
	os.Exit(0)
}

// removeSocket removes the socket's folder only if it has nothing else, because its name comes from the environment.
func removeSocket(dir string) {
	entries, _ := os.ReadDir(dir)
	if len(entries) == 1 && entries[0].Type() == fs.ModeSocket {
		_ = os.Remove(filepath.Join(dir, entries[0].Name()))
	}
	_ = os.Remove(dir)
}
