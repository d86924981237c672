package experiment

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A Duration is a [time.Duration] whose text form also has days and weeks, as
// in "7d", "2w" or "1d12h".
type Duration time.Duration

const day = 24 * time.Hour

var leadingDays = regexp.MustCompile(`^(\d+(?:\.\d+)?)([dw])(\d.*)?$`)

// smallUnits leaves out M, which may be meant as months.
var smallUnits = strings.NewReplacer("W", "w", "D", "d", "H", "h", "S", "s")

// MarshalText writes whole days as days, and anything else as package time does.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

func (d Duration) String() string {
	if t := time.Duration(d); t > 0 && t%day == 0 {
		return fmt.Sprintf("%dd", t/day)
	}
	return time.Duration(d).String()
}

// Short writes a duration as a person would, such as "1h" or "1d12h". [Duration.UnmarshalText] reads that too.
// String keeps the zero minutes and seconds, since the names of an export's columns are made with it.
func (d Duration) Short() string {
	t := time.Duration(d)
	if t > day && t%day != 0 {
		return Duration(t-t%day).String() + Duration(t%day).Short()
	}
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// UnmarshalText reads a number of days or weeks, a duration of package time, or both.
func (d *Duration) UnmarshalText(text []byte) error {
	var days float64
	rest := smallUnits.Replace(string(text))
	if m := leadingDays.FindStringSubmatch(rest); m != nil {
		days, _ = strconv.ParseFloat(m[1], 64) // on overflow it is +Inf, which is refused below
		if m[2] == "w" {
			days *= 7
		}
		if rest = m[3]; rest == "" {
			rest = "0"
		}
	}
	t, err := time.ParseDuration(rest)
	if err != nil || days*float64(day)+float64(t) >= math.MaxInt64 {
		return fmt.Errorf("%q is not a duration; write it like 30m, 12h, 7d or 2w", text)
	}
	*d = Duration(time.Duration(days*float64(day)) + t)
	return nil
}
