package notice

import (
	"encoding/json"
	"regexp"
	"strconv"
	"time"
)

// A Log is the notices that Redis keeps for a flag, oldest first.
type Log []Entry

// An Entry is a notice as Redis keeps it.
type Entry struct {
	Notice
	// Number counts the flag's notices from 1. Numbers are used again after a delete, or a failover that loses some.
	Number int64
	// Stored is the entry's text in Redis, which tells it from another with the same number.
	Stored string
}

var (
	storedForm = regexp.MustCompile(`(?s)^(\d{1,15}) (\d{1,15}) (.*)$`)
	idForm     = regexp.MustCompile(`^[\w-]+$`)
)

// ParseLog reads the entries of a flag's list. It keeps those that are damaged, so that they can be counted.
func ParseLog(list []string) Log {
	log := make(Log, len(list))
	var number int64
	for i, stored := range list {
		var n Notice
		number++
		if parts := storedForm.FindStringSubmatch(stored); parts != nil {
			number, _ = strconv.ParseInt(parts[1], 10, 64) // the pattern allows only what fits
			ms, _ := strconv.ParseInt(parts[2], 10, 64)
			if json.Unmarshal([]byte(parts[3]), &n) != nil || !idForm.MatchString(n.ID) {
				n = Notice{}
			}
			n.At = time.UnixMilli(ms).UTC()
		}
		log[i] = Entry{n, number, stored}
	}
	return log
}

// Damaged reports whether the entry holds no notice that can be read.
func (e Entry) Damaged() bool { return e.ID == "" }

// Last returns the latest entry, or the zero Entry if there is none.
func (l Log) Last() Entry {
	if len(l) == 0 {
		return Entry{}
	}
	return l[len(l)-1]
}

// Since returns the entries from the first that was stored at t or later.
func (l Log) Since(t time.Time) Log {
	for len(l) > 0 && l[0].At.Before(t) {
		l = l[1:]
	}
	return l
}

// After returns the entries that follow the one with this number.
func (l Log) After(number int64) Log {
	for len(l) > 0 && l[0].Number <= number {
		l = l[1:]
	}
	return l
}
