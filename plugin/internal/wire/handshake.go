// Package wire is the protocol between a host and its plugin process.
package wire

import (
	"context"
	"os"
	"sync/atomic"

	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"
)

// Handshake keeps a host from talking to the wrong program. It is not a secret.
var Handshake = goplugin.HandshakeConfig{
	ProtocolVersion:  1,
	MagicCookieKey:   "CLIPSMT_PLUGIN",
	MagicCookieValue: "adaptive-neyman-allocation",
}

// Window is the flow-control window of both sides. Setting one turns off gRPC's
// bandwidth probing, whose pings would double the system calls of a lone write.
const Window = 4 << 20

// SelfHosted is set once this program has shown that it can be its own plugin.
var SelfHosted atomic.Bool

// IsPlugin reports whether a host started this process.
func IsPlugin() bool { return os.Getenv(Handshake.MagicCookieKey) == Handshake.MagicCookieValue }

// Plugins returns the plugin set. A host passes nil.
func Plugins(server EngineServer) goplugin.PluginSet {
	return goplugin.PluginSet{"engine": &enginePlugin{server: server}}
}

type enginePlugin struct {
	goplugin.NetRPCUnsupportedPlugin
	server EngineServer
}

func (p *enginePlugin) GRPCServer(_ *goplugin.GRPCBroker, s *grpc.Server) error {
	RegisterEngineServer(s, p.server)
	return nil
}

func (*enginePlugin) GRPCClient(_ context.Context, _ *goplugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return NewEngineClient(conn), nil
}
