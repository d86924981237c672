package provider

import (
	"log/slog"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/clipsmt/clipsmt/experiment"
)

// Options configures a [Provider]. The zero value works.
type Options struct {
	// RedisURL says where experiments live; docs/operations.md has its forms.
	// Default: $CLIPSMT_REDIS_URL or, without that, an embedded Redis whose data
	// ends with the process.
	RedisURL string

	// Experiments are created in Redis if their flags have none, unless Redis is
	// known to have lost one. Experiments made by clipsmt apply need no entry here.
	Experiments []experiment.Spec

	// PluginPath is the plugin's executable. Default: this program, if its main
	// began with server.RunIfPlugin, and otherwise clipsmt on PATH.
	PluginPath string

	// PluginSHA256, in hex, is checked against the executable before each start.
	PluginSHA256 string

	// Timeout is the longest that an evaluation waits for Redis before it
	// answers from the last known allocation. Default: 100 ms.
	Timeout time.Duration

	// ShutdownTimeout is the longest that a shutdown waits for queued writes,
	// and for the existing provider. OpenFeature holds up evaluations meanwhile.
	// Default: 3 s.
	ShutdownTimeout time.Duration

	// CacheSize is about how many units, over all experiments, have their arms
	// kept in memory, at 16 to 32 bytes each. Default: 250,000, which takes 4 MB.
	CacheSize int

	// QueueLimit is the number of enrolments and events that may wait in memory,
	// at about 40 bytes each. When it is reached, the experiment with the most
	// waiting makes room for the others. Default: 1,000,000.
	QueueLimit int

	// SpoolDir is a folder for writes that would overflow the queue, or are
	// undelivered at shutdown. Any provider with the same folder and Redis
	// delivers them later, once. It also holds the experiments' last known state,
	// from which a provider starts if Redis is down. Default: none, and such writes
	// are dropped, counted and logged.
	SpoolDir string

	// Logger gets this package's and the plugin's logs. Default: slog.Default().
	Logger *slog.Logger

	// MeterProvider gets the metrics in docs/operations.md. Default: OpenTelemetry's global one.
	MeterProvider metric.MeterProvider
}
