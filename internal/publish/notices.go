package publish

import (
	"cmp"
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
	for _, c := range r.Comparisons {
		if n, due := j.awaitsDrop(c); due {
			all = append(all, n)
		}
	}
	// Nothing else would tell a team that waits for a rollout that it has come to a halt.
	if r.Ramp != nil && r.Ramp.Overdue {
		all = append(all, j.notice(notice.Warned, "ramp_held-"+display.Amount(r.Ramp.Share)+"-"+string(r.Ramp.WaitingFor), "The ramp is overdue.", r.Ramp.Reason,
			"It goes on by itself if that changes.", j.seeReport(),
			"To go on now, run "+display.Command("ramp", r.Flag)+".", "To take the change back, run "+display.Command("stop", r.Flag, "--serve", "control")+"."))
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
	if w.Treatment != "" {
		which += "-" + notice.Which(j.tally.Run.Spec, w.Treatment)
	}
	if w.Spoils {
		// A warning that has come to spoil the result is news again.
		which, spoils = which+"-spoils", "This spoils the result, so the run cannot ship."
		if w.Treatment != "" {
			spoils = "This spoils the result of " + w.Treatment + ", so that cannot ship."
		}
	}
	return j.notice(notice.Warned, which, "Warning "+w.Code+".", w.Message, spoils, w.Cure, j.seeReport())
}

func (j judgement) decided() notice.Notice {
	r, d := j.report, j.report.Decision
	sentences := append([]string{"The decision is " + r.Label() + ".", d.Reason}, d.Notes...)
	if r.Harm == nil && d.Action != report.Review {
		sentences = append(sentences, d.Summary)
	}
	which := string(d.Action)
	if d.Treatment != "" {
		which += "-" + notice.Which(j.tally.Run.Spec, d.Treatment)
	}
	if r.Ramp != nil && d.Action == report.Ship {
		which += "-" + display.Amount(r.Ramp.Share) // a ramp that is taken further must ship again
	}
	return j.notice(notice.Decided, which, append(sentences, j.whatNext()...)...)
}

// whatNext says who acts on the decision, and how.
func (j judgement) whatNext() []string {
	r, next := j.report, j.report.Decision.Next
	switch stopped := r.State == experiment.Stopped; {
	case !stopped && (r.Harm != nil || r.Auto != nil && r.Auto.WaitingFor == report.ForHost):
		return []string{"The run now carries this out by itself."}
	case !stopped && r.Decision.Action == report.Review:
		choice := []string{
			"It needs a person, and until then treated units keep the treatment.", j.seeReport(),
			"Then run " + display.Command("stop", r.Flag, "--serve", "control") + " to take the change back, or the same with --serve " + display.Word(cmp.Or(r.Leader, "treatment")) + " to ship it.",
		}
		if next != "" {
			choice = append(choice, "To halt enrolment meanwhile, run "+next+".")
		}
		return choice
	case next == "":
		return []string{j.seeReport()}
	case !stopped && r.Auto != nil && r.Auto.WaitingFor != report.ForPerson:
		return []string{r.Auto.Reason, j.seeReport(), "To carry it out all the same, run " + next + "."}
	}
	return []string{"Nothing changes until somebody carries it out. To do that, run " + next + "."}
}

func (j judgement) seeReport() string {
	return "To see the numbers, run " + display.Command("report", j.report.Flag) + "."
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

// awaitsDrop returns the notice of a treatment that has lost while others go on, if the run will not drop it by itself.
// Its type is warned, since a notice of the type decided says that the run has its decision.
func (j judgement) awaitsDrop(c report.Comparison) (_ notice.Notice, due bool) {
	d := c.Decision
	if j.report.Decision.Action != report.Wait || c.Treatment == j.report.Leader || d.Next == "" || c.Auto != nil && c.Auto.WaitingFor == report.ForHost {
		return notice.Notice{}, false
	}
	return j.notice(notice.Warned, "lost-"+notice.Which(j.tally.Run.Spec, c.Treatment)+"-"+string(d.Action),
		fmt.Sprintf("The decision for treatment %s is %s, and the others go on.", c.Treatment, spoken(string(d.Action))), d.Reason,
		"Its units keep it until somebody drops it. To do that, run "+d.Next+"."), true
}

// dropped returns the notice of a drop that the report calls for.
func (j judgement) dropped(d experiment.Drop) notice.Notice {
	why := d.Reason
	if d.Harm == nil {
		why = "Its decision was " + spoken(d.Action) + ". " + why
	}
	n := notice.OfDrop(j.tally.Run, d.Treatment, why)
	n.Decision = j.decision
	return n
}

func spoken(action string) string { return strings.ReplaceAll(action, "_", " ") }

// allIsWell says why a ramp's step may end.
func (j judgement) allIsWell() string {
	return "After " + display.Units(j.report.Units.Total()) + ", no metric shows a sign of harm."
}
