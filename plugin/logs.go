package plugin

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"
)

// A logRelay passes the plugin's standard error, which go-plugin writes a line
// at a time, to the host's logger.
type logRelay struct{ log *slog.Logger }

func (r logRelay) Write(p []byte) (int, error) {
	line := bytes.TrimSpace(p)
	var fields map[string]json.RawMessage
	var level slog.Level
	switch {
	case len(line) == 0:
	case json.Unmarshal(line, &fields) != nil || level.UnmarshalText([]byte(unquoted(fields[slog.LevelKey]))) != nil:
		r.log.Error("clipsmt: plugin output", "line", string(line)) // a panic, most likely
	default:
		var attrs []slog.Attr
		for _, key := range slices.Sorted(maps.Keys(fields)) {
			if key != slog.TimeKey && key != slog.LevelKey && key != slog.MessageKey {
				attrs = append(attrs, slog.String(key, unquoted(fields[key])))
			}
		}
		r.log.LogAttrs(context.Background(), level, "clipsmt: "+unquoted(fields[slog.MessageKey]), attrs...)
	}
	return len(p), nil
}

func unquoted(value json.RawMessage) (text string) {
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}

// warnEvery spaces the warnings of a trouble that comes and goes, or whose
// words keep changing, as they do with the port of each new connection.
const warnEvery = 10 * time.Second

// An alarm says which turns of a trouble are logged. Its owner's lock guards it.
type alarm struct {
	raisedAt time.Time
	// cause is what was last logged, until the all-clear.
	cause string
}

// raise reports whether to warn of cause now.
func (a *alarm) raise(cause string) bool {
	if cause == a.cause || time.Since(a.raisedAt) < warnEvery {
		return false
	}
	a.raisedAt, a.cause = time.Now(), cause
	return true
}

// clear reports whether a warning stands, and so whether to log that it is over.
func (a *alarm) clear() bool {
	raised := a.cause != ""
	a.cause = ""
	return raised
}
