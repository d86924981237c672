// Package flagd runs experiments on flagd's flags.
//
// [New] connects to a flagd server, and [FromFile] needs none. Either returns a
// provider to register with OpenFeature in place of flagd's own.
//
// flagd gives the reason TARGETING_MATCH for a percentage split and for a named
// user alike. To experiment on a split alone, give it variants of its own and
// name them in the spec's audience.
package flagd

import (
	"cmp"
	"fmt"
	"log/slog"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
	"github.com/clipsmt/clipsmt/provider"
)

// New wraps flagd's own provider, which is configured as usual by flagdOptions
// and the FLAGD_* environment variables.
func New(options provider.Options, flagdOptions ...flagd.ProviderOption) (*provider.Provider, error) {
	existing, err := flagd.NewProvider(flagdOptions...)
	if err != nil {
		return nil, fmt.Errorf("flagd: %w", err)
	}
	return provider.New(existing, options)
}

// FromFile evaluates the flag definitions in a JSON or YAML file with flagd's
// evaluator. It looks for changes five times a second, and keeps the last good
// flags while the file is missing or broken. It logs only to options.Logger.
func FromFile(path string, options provider.Options) (*provider.Provider, error) {
	existing, err := flagdfile.Open(path, cmp.Or(options.Logger, slog.Default()))
	if err != nil {
		return nil, fmt.Errorf("flagd: %w", err)
	}
	return provider.New(existing, options)
}
