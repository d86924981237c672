package child

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// passedOn is all that the plugin gets of the host's environment, which may hold secrets.
var passedOn = []string{
	"SSL_CERT_FILE", "SSL_CERT_DIR", "SYSTEMROOT",
	"GODEBUG", "GOMAXPROCS", "GORACE", "GOCOVERDIR",
	// An app that is its own plugin cannot start without its shared libraries.
	"LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH", "LIBPATH",
	// Toolchains that take their cryptography from OpenSSL read these before main.
	"GOFIPS", "GOLANG_FIPS", "OPENSSL_CONF", "OPENSSL_MODULES",
}

// launch starts a plugin process, which is killed when ctx ends. wait then
// returns once nothing is left of it; it must be called even after an error.
func (s *Supervisor) launch(ctx context.Context) (engine wire.EngineClient, wait func(), err error) {
	if err := CheckPin(s.config.Path, s.config.SHA256); err != nil {
		return nil, func() {}, err
	}
	dir, err := socketDir()
	if err != nil {
		return nil, func() {}, fmt.Errorf("make a folder for the plugin's socket: %w", err)
	}
	// The context's SIGKILL also ends a frozen plugin, on which go-plugin's Kill would hang.
	cmd := exec.CommandContext(ctx, s.config.Path)
	cmd.Env = []string{goplugin.EnvUnixSocketDir + "=" + dir}
	names := passedOn
	if runtime.GOOS == "windows" {
		names = append(slices.Clip(names), "PATH") // it has the shared libraries there
	}
	for _, name := range names {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	detach(cmd)
	client := goplugin.NewClient(&goplugin.ClientConfig{
		HandshakeConfig:  wire.Handshake,
		Plugins:          wire.Plugins(nil),
		Cmd:              cmd,
		SkipHostEnv:      true,
		AutoMTLS:         true,
		AllowedProtocols: []goplugin.Protocol{goplugin.ProtocolGRPC},
		StartTimeout:     10 * time.Second,
		Logger:           hclog.NewNullLogger(),
		Stderr:           logRelay{s.config.Logger},
		GRPCDialOptions:  []grpc.DialOption{grpc.WithStaticStreamWindowSize(wire.Window), grpc.WithStaticConnWindowSize(wire.Window)},
	})
	wait = func() {
		client.Kill()
		_ = os.RemoveAll(dir)
	}
	protocol, err := client.Client()
	if err != nil {
		return nil, wait, fmt.Errorf("start plugin %s, which must be clipsmt or a program that calls server.RunIfPlugin() before it prints anything: %w", s.config.Path, err)
	}
	return wire.NewEngineClient(protocol.(*goplugin.GRPCClient).Conn), wait, nil
}

// socketDir makes a folder that only this user can enter.
func socketDir() (string, error) {
	parent := os.TempDir()
	// A socket's whole path must fit in about 104 bytes.
	if len(parent) > 60 && runtime.GOOS != "windows" {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "clipsmt-")
}
