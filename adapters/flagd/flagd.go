// Package flagd runs experiments on flagd's flags.
//
// [New] connects to a flagd server, and [FromFile] needs none. Either returns a
// provider to register with OpenFeature in place of flagd's own.
//
// flagd gives the reason TARGETING_MATCH for a percentage split and for a named
// user alike. To experiment on a split alone, give it variants of its own and
// name them in the spec's audience.
//
// This package needs flagd core 0.19, whose "fractional" picks other users than
// earlier versions do. An app on an earlier one should keep it, and wrap its own
// provider with [provider.New]: see docs/platforms.md.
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
// and the FLAGD_* environment variables. Its in-process and file resolvers write
// JSON lines to standard error, and have no option to stop that.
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
//
// Targeting that names a missing evaluator or variant is logged with its line, and
// fails only the evaluations that reach it, so one typo cannot hold up a kill switch.
//
// A key that the file's flag sets define differently gives an error: use [FromFlagSet].
func FromFile(path string, options provider.Options) (*provider.Provider, error) {
	return fromFile(path, flagdfile.Selection{}, options)
}

// FromFlagSet is [FromFile] for only the flags with this flagSetId, or with none
// if it is empty. It fails if the file has no such flags.
func FromFlagSet(path, flagSetID string, options provider.Options) (*provider.Provider, error) {
	return fromFile(path, flagdfile.FlagSet(flagSetID), options)
}

func fromFile(path string, s flagdfile.Selection, options provider.Options) (*provider.Provider, error) {
	existing, err := flagdfile.OpenSet(path, s, cmp.Or(options.Logger, slog.Default()))
	if err != nil {
		return nil, fmt.Errorf("flagd: %w", err)
	}
	return provider.New(existing, options)
}
