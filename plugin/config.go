package plugin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// Config configures a [Client]. provider.Options documents each field.
type Config struct {
	Path, SHA256 string
	RedisURL     string
	Experiments  []experiment.Spec
	Timeout      time.Duration
	QueueLimit   int
	SpoolDir     string
	Logger       *slog.Logger
	// OnRuns is given the current run of every experiment, once they are first
	// known and after each change. Calls do not overlap.
	OnRuns func([]*Run)
	// OnRecall is given the runs that [Client.Recall] takes on, before any call of OnRuns.
	OnRecall func([]*Run)

	// specs is Experiments in the form that the plugin is given.
	specs []wire.Spec
}

var redisScheme = regexp.MustCompile(`(?i)^\s*(rediss?(\+cluster)?|unix)://`)

// Resolve fills in the defaults, and finds what is wrong without starting a process.
func (c Config) Resolve() (Config, error) {
	if wire.IsPlugin() {
		// Without this check, each plugin would start a plugin of its own, without end.
		return c, errors.New("this program was started as a plugin, but its main does not begin with server.RunIfPlugin()")
	}
	if c.Timeout < 0 || c.QueueLimit < 0 {
		return c, errors.New("neither Timeout nor QueueLimit may be negative")
	}
	// The plugin checks the rest. The URL is not quoted, because it may hold a password.
	if c.RedisURL != "" && !redisScheme.MatchString(c.RedisURL) {
		return c, errors.New("the Redis URL must begin with redis://, rediss://, redis+cluster://, rediss+cluster:// or unix://")
	}
	c.Timeout = cmp.Or(c.Timeout, 100*time.Millisecond)
	c.QueueLimit = cmp.Or(c.QueueLimit, 1_000_000)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.specs = nil
	for _, spec := range c.Experiments {
		if err := spec.Validate(); err != nil {
			return c, err
		}
		if slices.ContainsFunc(c.specs, func(earlier wire.Spec) bool { return earlier.Flag == spec.Flag }) {
			return c, fmt.Errorf("flag %q has two experiments; keep one", spec.Flag)
		}
		data, err := json.Marshal(spec)
		if err != nil {
			return c, err
		}
		c.specs = append(c.specs, wire.Spec{Flag: spec.Flag, Format: spec.Format(), JSON: data})
	}
	var err error
	if c.Path, err = child.Find(c.Path); err != nil {
		return c, err
	}
	if c.SpoolDir != "" {
		if c.SpoolDir, err = spool.Prepare(c.SpoolDir); err != nil {
			return c, fmt.Errorf("SpoolDir: %w", err)
		}
	}
	return c, child.CheckPin(c.Path, c.SHA256)
}
