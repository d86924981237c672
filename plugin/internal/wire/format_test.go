package wire_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

func TestHostsServeEveryFormatThatTheStoreReads(t *testing.T) {
	if wire.Format != store.NewestFormat() {
		t.Errorf("hosts serve format %d, and the store reads format %d", wire.Format, store.NewestFormat())
	}
}

// Released plugins read specs, and those of format 2 also later_specs. They drop the keys that they do not know.
func TestASpecGoesOnlyToPluginsThatObeyOrRefuseIt(t *testing.T) {
	var config wire.Config
	for format := 1; format <= 4; format++ {
		config.AddSpec(wire.Spec{Format: format, JSON: fmt.Append(nil, format)})
	}
	got := fmt.Sprintf("%s %s %s %s", config.GetSpecs(), config.GetLaterSpecs(), config.GetStrictSpecs(), config.AllSpecs())
	if want := "[1] [2] [3 4] [1 2 3 4]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOnlyTheSameRunCanNameATreatmentToServeOrDrop(t *testing.T) {
	known := experiment.Run{
		Salt: "s", State: experiment.Running, Drops: []experiment.Drop{{Treatment: "b"}},
		Spec: experiment.Spec{Treatments: map[string]experiment.Value{"a": experiment.Int(1), "b": experiment.Int(2), "c": experiment.Int(3)}},
	}
	for _, c := range []struct{ salt, serve, want string }{
		{"s", "c", "stopped c 0110"},
		{"later", "c", "running  0100"},
		{"later", "treatment", "running  0100"},
		{"later", "control", "stopped control 0100"},
		{"later", "flag", "stopped flag 0100"},
	} {
		got := wire.WithEndsOf(known, experiment.Run{
			Salt: c.salt, State: experiment.Stopped, Serve: experiment.Serve(c.serve),
			Drops: []experiment.Drop{{Treatment: "b"}, {Treatment: "unknown"}, {Treatment: "a"}, {Treatment: "c"}},
		})
		if got := fmt.Sprintf("%s %s %04b", got.State, got.Serve, got.Dropped()); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestARunMayHaveNewFieldsButNoNewState(t *testing.T) {
	const known = `{"spec":{"flag":"f"},"salt":"s","state":"running","first_decision":{}}`
	run, err := (&wire.Run{Json: []byte(known)}).Decode()
	if err != nil || run.Spec.Flag != "f" || run.Salt != "s" {
		t.Errorf("got %+v, %v", run, err)
	}
	run, err = (&wire.Run{Json: []byte(strings.Replace(known, "running", "draining", 1))}).Decode()
	if !strings.Contains(fmt.Sprint(err), `"draining" of state`) || run.Spec.Flag != "f" {
		t.Errorf("with a new state: got %+v, %v", run, err)
	}
}
