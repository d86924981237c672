//go:build unix

package faults

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/plugin/server"
)

var long = os.Getenv("CLIPSMT_FAULTS") == "long"

func byForm[T any](inShort, inLong T) T {
	if long {
		return inLong
	}
	return inShort
}

// parallel keeps the long form's cases from disturbing each other's figures.
func parallel(t *testing.T) {
	if !long {
		t.Parallel()
	}
}

// eachAssignment runs a case under both.
func eachAssignment(t *testing.T, test func(t *testing.T, spec experiment.Spec)) {
	parallel(t)
	for _, assignment := range []experiment.Assignment{experiment.ByRedis, experiment.Local} {
		t.Run(string(assignment), func(t *testing.T) {
			parallel(t)
			spec := app.Spec(flag)
			spec.Assignment = assignment
			test(t, spec)
		})
	}
}

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	logging.Disable()
	code := m.Run()
	if long {
		fmt.Print(table.String())
	}
	os.Exit(code)
}

var table results

type results struct {
	mu    sync.Mutex
	rows  []string
	notes []string
}

func (r *results) add(spec experiment.Spec, fault string, m measures) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rows = append(r.rows, fmt.Sprintf("| %s | %s | %d | %d | %d | %d | %d | %d | %d | %d |\n",
		fault, spec.Assignment, m.evaluations, m.waited, m.longest.Round(time.Millisecond).Milliseconds(), m.crossed, m.units, m.lostUnits, m.events, m.lostEvents))
}

func (r *results) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.notes = append(r.notes, "\n"+fmt.Sprintf(format, args...)+"\n")
}

func (r *results) String() string {
	slices.SortFunc(r.rows, func(a, b string) int { return strings.Compare(strings.ToLower(a), strings.ToLower(b)) })
	return "| fault | assignment | evaluations | waited out the timeout | longest, ms | crossed | units | lost | events | lost |\n" +
		"| --- | --- |" + strings.Repeat(" ---: |", 8) + "\n" + strings.Join(slices.Concat(r.rows, r.notes), "")
}
