//go:build unix

package manual

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/receiver"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

type answer struct{ Cents, Millis, solves float64 }

func support(ctx context.Context, client *openfeature.Client, user openfeature.EvaluationContext, ask func(model string) answer) answer {
	model := client.String(ctx, "support-model", "current", user)
	reply := ask(model)
	client.Track(ctx, "answer", user, openfeature.NewTrackingEventDetails(0).Add("cents", reply.Cents).Add("ms", reply.Millis))
	return reply
}

func TestChoosingALanguageModel(t *testing.T) {
	const recipe, flag = "Choose a language model by quality, cost and latency", "support-model"
	isQuoted(t, code(t, recipes, recipe, "go"), "internal/testing/manual/recipes_team_test.go")
	spec := specOf(t, strings.ReplaceAll(code(t, recipes, recipe, "yaml"), "window: 1d", "window: 2s"))
	if doubts := spec.Doubts(); doubts != nil {
		t.Errorf("the recipe has doubts: %v", doubts)
	}
	k, luck := cook(t, recipe, platformtest.Options(t, spec)), rand.New(rand.NewPCG(1, 1))
	// All three are better, but large is too dear, and reasoning too slow.
	models := map[string]answer{"current": {2, 800, 0.4}, "tuned": {2.2, 800, 0.65}, "large": {8, 800, 0.75}, "reasoning": {2, 4000, 0.75}}
	ask := func(model string) answer {
		a := models[model]
		return answer{a.Cents * (0.5 + luck.Float64()), a.Millis * (0.5 + luck.Float64()), a.solves}
	}
	for i := range int(spec.Horizon) {
		user := app.User(fmt.Sprint("u", i))
		for range 3 {
			if reply := support(t.Context(), k.Client, user, ask); luck.Float64() < reply.solves/3 {
				k.Track(t.Context(), "solved", user, openfeature.NewTrackingEventDetails(0))
			}
		}
		if i%50 == 0 {
			testenv.OK(t, k.p.Flush(t.Context()))
		}
	}
	var got string
	testenv.Eventually(t, "every model has its decision", func() bool {
		r := k.report(flag)
		got = string(r.Decision.Action) + " " + r.Decision.Treatment
		for _, c := range r.Comparisons {
			got += fmt.Sprintf("; %s is %s, %s", c.Treatment, c.State, c.Decision.Action)
		}
		return !strings.Contains(got, string(report.Wait))
	})
	if want := "ship tuned; large is live, review; tuned is live, ship; reasoning is dropped, revert"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSpecsInCI(t *testing.T) {
	dir, url, chat := t.TempDir(), testenv.Redis(t), receiver.Start(t, nil)
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", dir, root+"/cmd/clipsmt").CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	save := func(name, text string) { testenv.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600)) }
	step := func(want int, args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "sh", append([]string{"experiments.sh"}, args...)...)
		cmd.Dir, cmd.Env = dir, []string{"PATH=" + dir, "CLIPSMT_REDIS_URL=" + url, "CLIPSMT_WEBHOOK_URL=" + chat.URL}
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != want {
			t.Fatalf("%s exited with %d, want %d:\n%s", args, cmd.ProcessState.ExitCode(), want, out)
		}
	}
	save("experiments.sh", code(t, recipes, "Specs in CI, with a message to a chat", "sh"))
	testenv.OK(t, os.Mkdir(filepath.Join(dir, "experiments"), 0o700))
	specs := blocksOf(read(t, "docs/folders.md"))[0].text

	save("experiments/all.yaml", strings.Replace(specs, "use: errors", "use: erors", 1))
	step(1, "check")
	save("experiments/all.yaml", specs)
	step(0, "check")
	step(1, "follow", "new-checkout") // the check has applied nothing
	step(0, "apply")
	save("experiments/all.yaml", strings.Replace(specs, "aim: gain", "aim: gain\nunit: account", 1))
	step(3, "check")

	deployed := app.Start(t, app.Flags("new-checkout", true), provider.Options{RedisURL: url})
	deployed.Visit("new-checkout", 0, 400, map[string][2]float64{"purchase": {0.3, 0.3}, "error": {0.05, 0.9}})
	deployed.Flush()
	step(3, "follow", "new-checkout")
	var told []notice.Type
	for _, r := range chat.Taken() {
		told = append(told, r.Notice.Type)
	}
	if told = slices.DeleteFunc(told, func(t notice.Type) bool { return t == notice.Warned }); !slices.Equal(told, []notice.Type{notice.Started, notice.Decided, notice.Stopped}) {
		t.Errorf("the chat was told of %v", told)
	}
}
