package export_test

import (
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestNoNameBecomesAFormulaAndNumbersStayNumbers(t *testing.T) {
	specs, err := experiment.Parse("spec", []byte(`flag: `+flag+`
control: false
treatment: true
metrics: [{name: ＋spend, event: purchase, kind: sum, min: -9, max: 9}]
segments: {attribute: plan, values: [＝1+1]}
covariates: [{attribute: plan, values: ["a;=2"]}]
`))
	testenv.OK(t, err)
	url := testenv.Redis(t)
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, Experiments: specs})
	a.Flush()
	a.Client.Boolean(t.Context(), flag, false, openfeature.NewEvaluationContext("ann", map[string]any{"plan": "＝1+1"}))
	a.Track("purchase", "ann", -2)
	a.Flush()
	st := app.Store(t, url)
	tally, err := st.Tally(t.Context(), flag, 0)
	testenv.OK(t, err)
	var out strings.Builder
	testenv.OK(t, export.CSV(t.Context(), &out, st, tally.Run))
	if got := out.String(); !strings.Contains(got, ",'＋spend,segment,covariate_plan_a;'=2\n") || !strings.HasSuffix(got, "Z,-2,'＝1+1,0\n") {
		t.Error(got)
	}
}
