package publish

import (
	"fmt"
	"hash/fnv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/report"
)

// This file says which notices a report calls for. Redis stores each once, however many reports call for it.

func (j judgement) notices() (all []notice.Notice) {
	r := j.report
	if r.State != experiment.Stopped {
		for _, w := range r.Health.Warnings {
			all = append(all, j.warned(w))
		}
	}
	if r.Decision.Action != report.Wait {
		all = append(all, j.decided())
	}
	// Nothing else would tell a team that waits for a rollout that it has come to a halt.
	if ramp := r.Ramp; ramp != nil && ramp.WaitingFor == report.ForEvidence && r.GeneratedAt.After(*ramp.NextAt) {
		all = append(all, j.notice(notice.Warned, "ramp_held-"+display.Amount(ramp.Share), ramp.Reason,
			"It goes on by itself if more units clear that up. To see the numbers, run "+display.Command("report", r.Flag)+".",
			"To go on now, run "+display.Command("ramp", r.Flag)+"."))
	}
	return all
}

func (j judgement) notice(t notice.Type, which string, sentences ...string) notice.Notice {
	n := notice.New(j.tally.Run, t, which, sentences...)
	n.Decision = j.decision
	return n
}

func (j judgement) warned(w report.Warning) notice.Notice {
	which, spoils := w.Code, ""
	if w.Metric != "" {
		// A metric's name may have any characters, which an ID may not.
		name := fnv.New32a()
		name.Write([]byte(w.Metric))
		which += fmt.Sprintf("-%08x", name.Sum32())
	}
	if w.Spoils {
		// A warning that has come to spoil the result is news again.
		which, spoils = which+"-spoils", "This spoils the result, so the run cannot ship."
	}
	return j.notice(notice.Warned, which, "Warning "+w.Code+".", w.Message, spoils, w.Cure)
}

func (j judgement) decided() notice.Notice {
	r, d := j.report, j.report.Decision
	sentences := append([]string{"The decision is " + r.Label() + ".", d.Reason}, d.Notes...)
	if r.Harm == nil && d.Action != report.Review {
		sentences = append(sentences, d.Summary)
	}
	switch acts := r.Harm != nil || r.Auto != nil && r.Auto.WaitingFor == report.ForHost; {
	case r.State == experiment.Stopped && d.Next == "":
	case acts && r.State != experiment.Stopped:
		sentences = append(sentences, "The run now carries this out.")
	case d.Next == "":
		sentences = append(sentences, "To see the numbers, run "+display.Command("report", r.Flag)+".")
	case r.Auto != nil && r.Auto.WaitingFor != report.ForPerson:
		sentences = append(sentences, r.Auto.Reason, "The next step is "+d.Next+".")
	default:
		sentences = append(sentences, "The next step is "+d.Next+".")
	}
	return j.notice(notice.Decided, string(d.Action), sentences...)
}

// stopped returns the notice of the stop by which a run carries out its decision.
func (j judgement) stopped(serve experiment.Serve) notice.Notice {
	after := j.report
	after.State, after.Serve = experiment.Stopped, serve
	why := fmt.Sprintf("The run carried out its decision, %s. %s", j.report.Label(), after.Decision.Reason)
	if after.Harm != nil {
		why = strings.Replace(after.Harm.Reason, "guardrail", "The guardrail", 1) + "."
	}
	n := notice.OfStop(j.tally.Run, serve, why, after.Handover())
	n.Decision = j.decision
	return n
}

// allIsWell says why a ramp's step may end.
func (j judgement) allIsWell() string {
	return "No metric is suspect after " + display.Units(j.report.Units.Total()) + "."
}
