package store_test

import (
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/store"
)

func TestAStoppedRunOfTheFirstReleaseTakesItsUnchangedFile(t *testing.T) {
	stored := app.Spec(flag)
	stored.Exclude = map[string][]experiment.Value{"version": {experiment.Float(1.1)}}
	file := app.Spec(flag)
	file.Metrics[0].GoalStated = true
	file.Exclude = map[string][]experiment.Value{"version": {experiment.Float(1.1), experiment.String("1.10")}}
	equal(t, "changes when stopped", len(must(store.CheckUpdate(experiment.Run{Spec: stored, State: experiment.Stopped}, file))(t)), 0)
	equal(t, "changes when running", len(must(store.CheckUpdate(experiment.Run{Spec: stored, State: experiment.Running}, file))(t)), 2)

	file.Exclude["version"][1] = experiment.String("2")
	if _, err := store.CheckUpdate(experiment.Run{Spec: stored, State: experiment.Stopped}, file); err == nil {
		t.Error("a stopped run took a real change")
	}
}
