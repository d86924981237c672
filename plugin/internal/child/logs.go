package child

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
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
