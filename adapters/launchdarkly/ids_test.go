package launchdarkly

import (
	"testing"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/open-feature/go-sdk/openfeature"
)

func TestAKeyThatEnrolsNobodyStillGetsTheFlagsAnswer(t *testing.T) {
	f := newFlags(offline(t, ld.Config{DataSource: testData(t)}))
	for _, key := range []any{"undefined", "00000000-0000-0000-0000-000000000000", new("u2")} {
		if d := f.StringEvaluation(t.Context(), "text", "", openfeature.FlattenedContext{"targetingKey": key}); d.Value != "A" {
			t.Errorf("%v: %s", key, brief(d))
		}
	}
}
