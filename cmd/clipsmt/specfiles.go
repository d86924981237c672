package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

const folderHelp = `-f takes a file or a folder, and may be given several times. Of a folder and
those below it, every .yaml, .yml and .json file is read, unless it is hidden.
All of them share one library of metrics.`

// specFilesFlag adds -f, --file and returns the function that loads all that it
// names. That returns nil specs if the flag was not given; require(cmd, "file") forbids it.
func specFilesFlag(cmd *cobra.Command) func() (experiment.Files, error) {
	var paths pathList
	cmd.Flags().VarP(&paths, "file", "f", "YAML `FILE` of specs, a folder of them, or - for standard input; may be repeated")
	cobra.CheckErr(cmd.MarkFlagFilename("file", "yaml", "yml", "json"))
	return func() (experiment.Files, error) {
		if paths == nil {
			return experiment.Files{}, nil
		}
		files, err := experiment.LoadAll(paths, cmd.InOrStdin())
		if files.PassedOver != nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "clipsmt: passed over what is empty, or is not .yaml, .yml or .json:", display.Plain(firstFew(files.PassedOver)))
		}
		return files, err
	}
}

// specFileFlag is specFilesFlag for a command that needs only the specs.
func specFileFlag(cmd *cobra.Command) func() ([]experiment.Spec, error) {
	load := specFilesFlag(cmd)
	return func() ([]experiment.Spec, error) {
		files, err := load()
		if err == nil && files.Specs != nil && len(files.Specs) == 0 {
			err = onlyLibrary(cmd)
		}
		return files.Specs, err
	}
}

func onlyLibrary(cmd *cobra.Command) error {
	return fmt.Errorf("%s: there is a library but no spec; Redis does not store a library, so give the specs that use it too, or their folder", cmd.Flag("file").Value)
}

func firstFew(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// onlyFileFlags refuses arguments, which a shell makes of all but the first file in -f *.yaml.
func onlyFileFlags(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("unexpected argument %q; put -f before each file or folder", args[0])
	}
	return nil
}

// A pathList is a flag that may be repeated. Unlike cobra's own, it refuses an empty value, as an unset variable gives.
type pathList []string

func (p *pathList) String() string { return strings.Join(*p, ", ") }
func (p *pathList) Type() string   { return "string" }

func (p *pathList) Set(path string) error {
	if path == "" {
		return errors.New("name a file, a folder, or - for standard input")
	}
	*p = append(*p, path)
	return nil
}
