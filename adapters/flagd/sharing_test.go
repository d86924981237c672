package flagd

import (
	"fmt"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestACallerMayWriteIntoAFilesAnswers(t *testing.T) {
	p, err := FromFile(saved(t, `{"metadata": {"team": "shop"}, "flags": {"f": {"state": "ENABLED", "metadata": {"size": 1},
		"variants": {"on": {"cart": [{"size": 2}]}}, "defaultVariant": "on"}}}`), platformtest.Options(t))
	testenv.OK(t, err)
	platformtest.Register(t, p)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 100 {
				d := p.ObjectEvaluation(t.Context(), "f", nil, openfeature.FlattenedContext{})
				if got := fmt.Sprint(d.Value, d.FlagMetadata["size"], d.FlagMetadata["mine"]); got != "map[cart:[map[size:2]]] 1 <nil>" {
					t.Errorf("got %s", got)
					return
				}
				d.Value.(map[string]any)["cart"].([]any)[0].(map[string]any)["size"], d.FlagMetadata["mine"] = 3, true
			}
		})
	}
	callers.Wait()
}
