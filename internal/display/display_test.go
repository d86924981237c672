package display

import (
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

func TestFormats(t *testing.T) {
	rate, amount := ScaleOf(experiment.Binary, new(0.006)), ScaleOf(experiment.Sum, new(120.0))
	rare := ScaleOf(experiment.Ratio, new(2e-5), new(0.00012))
	for _, c := range [][2]string{
		{Count(999), "999"},
		{Count(-123456), "-123,456"},
		{Count(1234567), "1,234,567"},
		{Units(1), "1 unit"},
		{Confidence(0.001), "99.9%"},
		{PValue(new(0.04567)), "0.046"},
		{PValue(new(1e-9)), "<0.0001"},
		{Plain("é\n\x1b\u202e\xff"), `é\n\x1b\u202e` + "\ufffd"},
		{rate.Effect(new(0.0766)), "+7.66 pp"},
		{rate.Effect(nil), Missing},
		{rate.Mean(new(-1e-9)), "0.00%"},
		{rate.Interval(&neyman.Interval{-1e-9, 0.02}), "-0.0000001 pp to +2.00 pp"},
		{rate.Effect(new(-1e-9)), "0.00 pp"},
		{Lift(new(-0.002), &neyman.Interval{-0.3, 0.3}), "0%"},
		{LiftInterval(neyman.Interval{-0.005, 0.6}), "-0.5% to +60%"},
		{LiftScale(neyman.Interval{-0.002, 0.6}).Size(-0.002), "0.2%"},
		{rare.Mean(new(0.00012)), "0.120 per 1,000"},
		{rare.Interval(&neyman.Interval{-2e-5, 6e-5}), "-0.020 to +0.060 per 1,000"},
		{rare.Margin(neyman.Margin{Absolute: 0.00005}), "0.05 per 1,000"},
		{ScaleOf(experiment.Count, nil, new(3e-6)).Mean(new(3e-6)), "3.00 per million"},
		{ScaleOf(experiment.Ratio, nil, new(0.25)).Mean(new(0.25)), "0.250"},
		{amount.Effect(new(-12345.6)), "-12,346"},
		{amount.Mean(new(1e20)), "1e+20"},
		{ScaleOf(experiment.Sum, new(1e-12)).Effect(new(3e-12)), "+3e-12"},
		{ScaleOf(experiment.Sum, nil, nil, new(1.2345)).Mean(new(1.2345)), "1.23"},
		{Lift(new(0.123), &neyman.Interval{0.1, 0.146}), "+12.3%"},
		{LiftInterval(neyman.Interval{0.1, 0.146}), "+10.0% to +14.6%"},
		{LiftScale(neyman.Interval{-0.7, -0.002}).Between(neyman.Interval{-0.7, -0.002}), "between 0.2% and 70%"},
		{rate.Interval(&neyman.Interval{2e-5, 0.02}), "+0.002 pp to +2.00 pp"},
		{PValue(new(0.04996)), "0.04996"},
		{rate.Margin(neyman.Margin{Absolute: 0.0007}), "0.07 pp"},
		{Command("stop", "web/it's new", "--serve", "control"), `clipsmt stop 'web/it'\''s new' --serve control`},
		{Command("pause", "shop:new-checkout"), "clipsmt pause shop:new-checkout"},
		{Audience(experiment.Spec{Audience: experiment.Audience{Rules: []string{"a", "b"}}, Exclude: map[string][]experiment.Value{"role": nil}, Unit: "account"}),
			"units to whom the flag gives the treatment by the rule a or b, less those excluded by role; a unit is one account"},
		{Lift(new(23.0), nil), "+2,300%"},
		{Variance(new(1.002), nil, EvenTest(false), ""), "the same as a 50/50 test"},
		{Variance(new(1.8), new(-0.004), EvenTest(false), "age"), "80% more than a 50/50 test; adjusting for age added 0.4%"},
		{State(experiment.Stopped, experiment.ServeFlag), "stopped, serving the flag's own answer"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestLongValuesAreToldApart(t *testing.T) {
	prompt := strings.Repeat("Be brief. ", 20)
	got := Values(experiment.String(prompt+"small"+prompt), experiment.String(prompt+"large"), experiment.String("other "+prompt), experiment.Int(1))
	want := []string{
		`...Be brief. Be brief. smallBe brief. Be brief. Be brief. Be br...`, `...Be brief. Be brief. large"`,
		`"other Be brief. Be brief. Be brief. Be brief. Be brief. Be ...`, `1`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
