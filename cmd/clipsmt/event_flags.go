package main

import (
	"io"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // for --timezone on a machine that has no zones

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/internal/textfile"
)

// eventFlags adds the flags that say how to read a file of events, and returns the function that gives their query.
func eventFlags(cmd *cobra.Command) func() (table.EventQuery, error) {
	var q table.EventQuery
	flags := cmd.Flags()
	flags.StringVar(&q.Unit, "unit", "", "the `COLUMN` that has each unit's id, as the app sends it")
	flags.StringVar(&q.Time, "time", "", "the `COLUMN` that has each event's date or time")
	flags.StringVar(&q.Value, "value", "", "the `COLUMN` that has each event's value")
	flags.StringVar(&q.ID, "id", "", "the `COLUMN` that has each event's own id (default: rows are known by unit, time and value)")
	where := flags.StringArray("where", nil, "take only rows with this `COLUMN=VALUE` (repeatable: any of a column's values, in every column)")
	zone := flags.String("timezone", "", "the `ZONE` of times that name none, such as Europe/Paris or +05:30 (default UTC)")
	order := choiceFlag(cmd, "date-order", "", "how to read 03/04/26 (default: worked out)", "dmy", "mdy", "ymd")
	decimal := choiceFlag(cmd, "decimal", "", "the file's decimal mark (default: worked out)", string(table.Point), string(table.Comma))
	return func() (_ table.EventQuery, err error) {
		q.Order, q.Decimal = table.DateOrder(*order), table.Mark(*decimal)
		if q.Zone, err = parseZone(*zone); err != nil {
			return q, err
		}
		for _, condition := range *where {
			column, value, ok := strings.Cut(condition, "=")
			// Without this, a!=b would be read as asking for b.
			if !ok || strings.HasSuffix(column, "!") || strings.HasSuffix(column, "<") || strings.HasSuffix(column, ">") {
				return q, usagef("--where %q is not COLUMN=VALUE; repeat it for each value to take", condition)
			}
			q.Where = append(q.Where, table.Condition{Column: column, Value: value})
		}
		if err := q.Validate(); err != nil {
			return q, usageError{err}
		}
		return q, nil
	}
}

// openTable opens a file of any size, or standard input for -. Call done once it has been read.
func openTable(cmd *cobra.Command, path string) (name string, file io.Reader, done func(), err error) {
	if path == "-" {
		return "stdin", cmd.InOrStdin(), func() {}, nil
	}
	f, err := textfile.Open(path, textfile.NoLimit)
	return path, f, func() { _ = f.Close() }, err
}

// parseZone returns nil for "". It refuses a name such as EST, whose users mostly mean a place that also has summer time.
func parseZone(name string) (*time.Location, error) {
	if name == "" {
		return nil, nil
	}
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if t, err := time.Parse(layout, name); err == nil {
			_, offset := t.Zone()
			return time.FixedZone(name, offset), nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil || slices.Contains([]string{"EST", "MST"}, name) {
		return nil, usagef("--timezone %q is unknown or ambiguous; give a place, such as America/New_York, or an offset, such as -05:00", name)
	}
	return zone, nil
}
