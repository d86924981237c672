// Package notice says what a team is told when a run changes.
//
// The script that makes a change also stores its notice, so neither happens without the other.
// Package store keeps the notices, and clipsmt watch delivers them.
package notice

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// A Type is the kind of change that a notice tells of.
type Type string

// The types.
const (
	Started Type = "started"
	Ramped  Type = "ramped"
	Warned  Type = "warned"
	Decided Type = "decided"
	Dropped Type = "dropped"
	Stopped Type = "stopped"
)

// A Notice tells of one change to a run. Its JSON form is what a webhook gets.
type Notice struct {
	// ID is the same for the same change, even if a failover makes a run take it again. Redis stores each ID once.
	ID   string `json:"id"`
	Type Type   `json:"type"`
	Flag string `json:"flag"`
	Run  int    `json:"run"`
	// Owner and Tags are those that the spec had at the time.
	Owner string   `json:"owner,omitempty"`
	Tags  []string `json:"tags,omitempty"`
	// At is set by Redis.
	At time.Time `json:"at,omitzero"`
	// Text says what has happened and what to do, in words that may change. It is plain
	// text with users' names in it, which whoever shows it must escape.
	Text string `json:"text"`
	// Decision is the report's decision, or null for a change that was made without a report.
	Decision json.RawMessage `json:"decision"`
}

// New returns a notice whose text is the sentences, between the name of the run and its owner and tags.
// Empty ones are left out. which tells the change from the run's others of its type, and may be empty.
func New(run experiment.Run, t Type, which string, sentences ...string) Notice {
	id := strings.TrimSuffix(fmt.Sprintf("%.12s-%s-%s", run.Salt, t, which), "-")
	text := heading(run.Spec.Flag, run.Number)
	for _, sentence := range append(slices.Clip(sentences), display.OwnerAndTags(run.Spec.Owner, run.Spec.Tags)) {
		if sentence != "" {
			text += " " + sentence
		}
	}
	// An ID goes into a signed header, which takes no dots.
	return Notice{ID: strings.ReplaceAll(id, ".", "_"), Type: t, Flag: run.Spec.Flag, Run: run.Number, Owner: run.Spec.Owner, Tags: run.Spec.Tags, Text: text}
}

// News returns the text without the name of the run, and without its owner and tags.
func (n Notice) News() string {
	news := strings.TrimPrefix(n.Text, heading(n.Flag, n.Run))
	return strings.TrimSpace(strings.TrimSuffix(news, display.OwnerAndTags(n.Owner, n.Tags)))
}

func heading(flag string, run int) string { return fmt.Sprintf("%s, run %d:", flag, run) }

// OfStart returns the notice of a run's start.
func OfStart(run experiment.Run) Notice {
	spec := run.Spec
	sentences := []string{"Started. Control gets " + display.Arms(spec.Variants()) + "."}
	if run.Number > 1 {
		sentences = append(sentences, fmt.Sprintf("It replaces run %d.", run.Number-1))
	}
	if spec.Ramp != nil {
		sentences = append(sentences, display.Part(run.Step().Share)+" of the audience takes part, and the rest gets control.")
	}
	if len(spec.Auto) > 0 {
		sentences = append(sentences, "It carries out these decisions by itself: "+display.Auto(spec.Auto)+".")
	}
	return New(run, Started, "", append(sentences, "To follow it, run "+display.Command("report", spec.Flag)+".")...)
}

// OfStep returns the notice of a ramp's step to a share. run is as it was before, and why may be empty.
func OfStep(run experiment.Run, share float64, why string) Notice {
	return New(run, Ramped, display.Amount(share),
		fmt.Sprintf("Ramped from %s to %s of the audience.", display.Part(run.Step().Share), display.Part(share)), why,
		fmt.Sprintf("To hold it, run %s. To take it back, run %s.", display.Command("pause", run.Spec.Flag), display.Command("stop", run.Spec.Flag, "--serve", "control")))
}

// Which stands for one of several treatments in an ID, which cannot have all the characters that a name can.
func Which(spec experiment.Spec, treatment string) string {
	arm, _ := spec.ArmNamed(treatment)
	return fmt.Sprint("arm", int(arm))
}

// OfDrop returns the notice of a drop. run is as it was before.
func OfDrop(run experiment.Run, treatment string, sentences ...string) Notice {
	return New(run, Dropped, Which(run.Spec, treatment), slices.Concat(
		[]string{"Dropped treatment " + treatment + ". Its units now get control, and new units go to the other arms."},
		sentences, []string{"To see the numbers, run " + display.Command("report", run.Spec.Flag) + "."})...)
}

// OfStop returns the notice of a stop, or of a change in what a stopped run serves. run is as it was before.
func OfStop(run experiment.Run, serve experiment.Serve, sentences ...string) Notice {
	gets, named := map[experiment.Serve]string{experiment.ServeControl: "control", experiment.ServeTreatment: "the treatment", experiment.ServeFlag: "the flag's own answer"}[serve], string(serve)
	if gets == "" {
		gets, named = "treatment "+named, Which(run.Spec, named)
	}
	// Two stops can follow the same revision only if a failover has lost the first.
	which := fmt.Sprintf("%d-%s", run.Revision, named)
	return New(run, Stopped, which, append([]string{"Stopped, and its whole audience now gets " + gets + "."}, sentences...)...)
}
