package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
)

// listenHelp ends the long help of a command that calls listenFlags.
const listenHelp = `It listens on loopback unless told otherwise. Any other address needs a token in
CLIPSMT_TOKEN, or --insecure-no-token. A token that is set is always required: as
a bearer token, as X-API-Key or, in a browser, as the password with any user name.
/healthz and /readyz need none. SIGTERM lets the requests under way finish.`

// listenFlags adds --listen, which defaults to addr, and its companions.
func listenFlags(cmd *cobra.Command, addr string) *listen.Config {
	c, flags := new(listen.Config), cmd.Flags()
	flags.StringVar(&c.Addr, "listen", addr, "`host:port` to listen on; port 0 picks a free one")
	flags.BoolVar(&c.NoToken, "insecure-no-token", false, "listen beyond loopback without CLIPSMT_TOKEN")
	flags.StringSliceVar(&c.Hosts, "allow-host", nil, "host `name` to answer to without a token, besides localhost and IP addresses; * for any")
	flags.StringVar(&c.CertFile, "tls-cert", "", "serve HTTPS with the certificate in this PEM `file`")
	flags.StringVar(&c.KeyFile, "tls-key", "", "PEM `file` with the certificate's key")
	return c
}

// serveHTTP prints the bound address, and serves until the command's context ends
// and the requests under way have finished. ready backs /readyz.
func serveHTTP(cmd *cobra.Command, c listen.Config, handler http.Handler, ready func(context.Context) error) error {
	c.Ready, c.Out, c.Log = ready, cmd.OutOrStdout(), cmd.ErrOrStderr()
	c.Token = secretIn("CLIPSMT_TOKEN")
	err := listen.Serve(cmd.Context(), c, handler)
	if errors.As(err, new(listen.ConfigError)) {
		return usageError{err}
	}
	return err
}

// secretIn returns the secret in an environment variable. One read from a file often ends in a
// newline. One that is nothing but space stays as it is, to be refused rather than taken for none.
func secretIn(variable string) string {
	secret := os.Getenv(variable)
	return cmp.Or(strings.TrimSpace(secret), secret)
}
