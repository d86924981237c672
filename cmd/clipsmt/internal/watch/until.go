package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A Decision is how an awaited run has ended.
type Decision struct {
	// Action is never wait.
	Action report.Action
	// Text says which run it was, and why, in one line.
	Text string
}

// UntilDecision is [Run] for c.Flag's current run, until that has decided and has carried out what it
// will by itself. It then gives the webhook a while to take the last notices. It fails if the run ends
// with no decision, or if ctx ends first.
func UntilDecision(ctx context.Context, c Config) (Decision, error) {
	a := &awaited{end: make(chan ending, 1), result: ending{err: fmt.Errorf("interrupted before %q had a decision", c.Flag)}}
	if err := run(ctx, c, a); err != nil {
		return Decision{}, err
	}
	return a.result.Decision, a.result.err
}

// An ending is a decision, or the reason that there will be none.
type ending struct {
	Decision
	err error
}

// awaited is the run whose decision a watcher waits for.
type awaited struct {
	// run is the zero value until it has been read. Only the follower uses it and held.
	run experiment.Run
	// held is the reason for waiting that the user was last given.
	held string
	// end takes the follower's one ending, which becomes the result.
	end    chan ending
	result ending
}

// await waits for the ending, and then for the webhook.
func (w *watcher) await(ctx context.Context) {
	select {
	case w.awaited.result = <-w.awaited.end:
	case <-ctx.Done():
		return
	}
	if w.courier != nil && !w.courier.drain(ctx, w.Flag) {
		w.say(fmt.Sprintf("%s has notices that the webhook has not taken; the next clipsmt watch with this webhook will post them", w.Flag))
	}
}

// ending returns how the awaited run has ended, or nil if it has not or Redis does not say.
func (f *follower) ending(ctx context.Context) *ending {
	a := f.awaited
	head, err := f.Store.Head(ctx, f.flag, 0)
	first := a.run.Salt == ""
	switch {
	case deleted(err) && first, errors.Is(err, store.ErrNewerFormat):
		return &ending{err: err}
	case deleted(err):
		return &ending{err: fmt.Errorf("experiment %q was deleted while this waited for the decision of run %d", f.flag, a.run.Number)}
	case err != nil:
		return nil // the visit has said why
	case first:
		a.run = head.Run
	case head.Run.Salt != a.run.Salt:
		return &ending{err: fmt.Errorf("run %d of %q was replaced while this waited for its decision; watch again to wait for the new run", a.run.Number, f.flag)}
	case head.Run.State != experiment.Stopped && report.Action(cmp.Or(head.Action, string(report.Wait))) == report.Wait:
		return nil
	}
	tally, err := f.Store.Tally(ctx, f.flag, 0)
	if err != nil || tally.Run.Salt != a.run.Salt {
		f.trouble(ctx, "read an experiment", cmp.Or(err, fmt.Errorf("%s changed while it was read", f.flag)))
		return nil
	}
	r := report.Build(tally)
	end, held := endingOf(r)
	// The decision's notice is stored with its action, so the run has not ended until that is on record.
	unrecorded := r.Decision.Action != report.Wait && string(r.Decision.Action) != head.Action
	if unrecorded || due(r) {
		// A user who may only read leaves that to the apps, which no longer look at a stopped run.
		if f.report(ctx) || r.State != experiment.Stopped {
			return nil
		}
	}
	if held != a.held && held != "" {
		f.say(fmt.Sprintf("%s, run %d: the decision is %s, but this goes on waiting. %s", f.flag, r.Run, r.Label(), held))
	}
	a.held = held
	return end
}

// due reports whether a run is about to stop, or to drop a treatment, by itself.
func due(r report.Report) bool {
	return r.State != experiment.Stopped && (r.Harm != nil || r.Due() != nil || r.Auto != nil && r.Auto.WaitingFor == report.ForHost)
}

// endingOf returns the ending that a report shows, if any. If it holds back a decision, held says why.
func endingOf(r report.Report) (_ *ending, held string) {
	d := Decision{r.Decision.Action, fmt.Sprintf("%s, run %d is %s, and its decision is %s. %s", r.Flag, r.Run, display.State(r.State, r.Serve), r.Label(), r.Decision.Reason)}
	switch stopped := r.State == experiment.Stopped; {
	case d.Action == report.Wait && stopped:
		return &ending{err: fmt.Errorf("run %d of %q is %s, and has no decision", r.Run, r.Flag, display.State(r.State, r.Serve))}, ""
	case d.Action == report.Wait:
		return nil, ""
	case d.Action != report.Ship:
	// A pipeline must not ship what a person has taken back, or what the run itself declines to ship.
	case r.Serve == experiment.ServeControl:
		d.Action, d.Text = report.Review, d.Text+" Since somebody has taken the change back, it needs a review."
	case stopped && r.Leader != "" && r.Serve != "" && r.Serve != experiment.ServeFlag && string(r.Serve) != r.Decision.Treatment:
		d.Action, d.Text = report.Review, d.Text+" Since somebody has chosen to serve another treatment, it needs a review."
	case !stopped && r.Ramp != nil && r.Ramp.WaitingFor != "":
		return nil, r.Ramp.Reason
	case !stopped && r.Auto != nil && r.Auto.WaitingFor != report.ForPerson:
		return nil, r.Auto.Reason
	}
	d.Text = display.Plain(d.Text)
	return &ending{Decision: d}, ""
}
