package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/store"
)

// version is set by the linker in a release. Otherwise Go's build information has it.
var version string

type build struct {
	Version string `json:"version"`
	Format  int    `json:"format"`
	Go      string `json:"go"`
}

func thisBuild() build {
	b := build{version, store.NewestFormat(), runtime.Version()}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(version, info.Main.Version)
	}
	return b
}

func (b build) String() string {
	return fmt.Sprintf("clipsmt %s (stored format %d, %s)", b.Version, b.Format, b.Go)
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs}
	format := formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return show(cmd, *format, thisBuild()) }
	return cmd
}
