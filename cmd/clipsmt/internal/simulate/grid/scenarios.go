package grid

import (
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

// Amounts, by the name that the tables give them.
var amounts = map[string]string{
	"revenue":      "lognormal:rate=0.05,median=40,sigma=1,max=500",
	"revenue +10%": "lognormal:rate=0.05,median=44,sigma=1,max=500",
	"revenue x2":   "lognormal:rate=0.1,median=40,sigma=1,max=500",
	"rare revenue": "lognormal:rate=0.015,median=40,sigma=1,max=500",
	"skewed":       "lognormal:rate=0.05,median=20,sigma=1.5,max=2000",
	"whales":       "lognormal:rate=0.05,median=10,sigma=2,max=2000",
	"loose whales": "lognormal:rate=0.05,median=10,sigma=2,max=100000",
	"narrow":       "lognormal:median=1,sigma=0.15,max=20",
	"wide":         "lognormal:median=1,sigma=0.7,max=20",
	"wide +2%":     "lognormal:median=1.02,sigma=0.7,max=20",
}

// Scenarios returns the whole grid, group by group.
func Scenarios() []Scenario {
	return slices.Concat(
		group("rates", efficient,
			arms("0.1%", "0.1%"), arms("0.1%", "0.2%"), arms("0.1%", "0.5%"), arms("0.1%", "1%"), arms("0.5%", "0.5%"), arms("0.2%", "3%"),
			arms("1%", "2%"), arms("2%", "2.2%"), arms("5%", "5%"), arms("5%", "1%"), arms("10%", "12%"),
			arms("3.1%", "50%"), arms("0.1%", "50%"), arms("20%", "5%"), arms("45%", "44%"), arms("50%", "50%"),
			arms("50%", "95%"), arms("50%", "99%"), arms("80%", "90%"), arms("90%", "99%"), arms("99%", "99%"), arms("99%", "98%"),
		),
		group("amounts", efficient,
			arms("revenue", "revenue"), arms("revenue", "revenue +10%"), arms("revenue", "revenue x2"), arms("rare revenue", "revenue"),
			arms("skewed", "skewed"), arms("whales", "whales"), arms("loose whales", "loose whales"), arms("revenue", "whales"), arms("narrow", "wide"),
		),
		group("delay", harmless,
			arms("2%", "2.2%").delay(5000), arms("0.2%", "3%").delay(2000), arms("3.1%", "50%").delay(10000),
			arms("45%", "44%").delay(10000), arms("50%", "95%").delay(2000), arms("50%", "95%").delay(10000), arms("90%", "99%").delay(5000),
			arms("revenue", "revenue x2").delay(5000), arms("narrow", "wide").delay(2000),
		),
		group("drift", efficient,
			arms("2%", "2%").drift(3), arms("0.2%", "3%").drift(3), arms("3.1%", "50%").drift(0.3), arms("50%", "95%").drift(0.5),
			arms("revenue", "revenue x2").drift(2),
		),
		group("drift", harmless, arms("5%", "20%").drift(3).delay(2000)),
		group("covariates", ratioAtMost(0.55),
			arms("20%", "20%").correlation(0.7), arms("wide", "wide +2%").correlation(0.7), arms("revenue", "revenue +10%").correlation(0.7),
		),
		group("covariates", harmless,
			arms("20%", "20%").correlation(0), arms("0.2%", "3%").correlation(0), arms("wide", "wide +2%").correlation(0),
			arms("revenue", "revenue +10%").correlation(0), arms("whales", "whales").correlation(0),
			arms("5%", "20%").correlation(0.7).drift(3).delay(2000),
		),
		// 1.59% has a quarter of the standard deviation of 50%.
		group("segments", reachesBest,
			arms("50%", "1.59%", "1.59%", "50%"), arms("2%", "2.2%", "10%", "10%", "40%", "45%"),
		),
		group("segments", harmless,
			arms("50%", "1.59%", "1.59%", "50%").drift(0.5).delay(2000), arms("revenue", "revenue +10%", "wide", "wide +2%").correlation(0.7),
		),
		group("segments", reachesBest, arms(slices.Repeat([]string{"5%"}, 2*17)...).named("17 segments of 5% v 5%")),
		// A guardrail that is not the first metric leaves the allocation to another.
		group("guardrail", stops,
			arms("0.2%", "3%").watched(5000), arms("0.2%", "3%").fixed(0.5).watched(5000),
		),
		group("guardrail", spares,
			arms("0.2%", "0.2%").watched(50000), arms("0.2%", "0.2%").fixed(0.5).watched(50000), arms("3%", "3%").watched(20000),
		),
		group("lopsided", nil,
			arms("20%", "20%").fixed(0.8), arms("1%", "1%").fixed(0.8), arms("1%", "1%").fixed(0.9), arms("1%", "1%").fixed(0.95),
			arms("revenue", "revenue").fixed(0.9),
		),
		group("literal", nil,
			arms("2%", "2.2%").literal(), arms("0.2%", "3%").literal(), arms("3.1%", "50%").literal(), arms("45%", "44%").literal(),
			arms("50%", "95%").literal(), arms("narrow", "wide").literal(),
		),
	)
}

func group(name string, t target, scenarios ...Scenario) []Scenario {
	for i := range scenarios {
		scenarios[i].Group, scenarios[i].target = name, t
	}
	return scenarios
}

// arms takes control and treatment for each segment.
func arms(names ...string) Scenario {
	s := Scenario{Config: simulate.Config{Units: 20000}}
	outcome := func(flag, name string) simulate.Outcome {
		if text, ok := amounts[name]; ok {
			name = text
		}
		o, err := simulate.ParseOutcome(name)
		if err != nil {
			panic(err) // a slip in this file
		}
		s.flags += fmt.Sprintf(" --%s %s", flag, name)
		return o
	}
	for pair := range slices.Chunk(names, 2) {
		if s.Name != "" {
			s.Name += "; "
		}
		s.Name += pair[0] + " v " + pair[1]
		s.Config.Segments = append(s.Config.Segments, simulate.Segment{Control: outcome("control", pair[0]), Treatment: outcome("treatment", pair[1])})
	}
	return s
}

func (s Scenario) with(name, flags string) Scenario {
	s.Name += ", " + name
	s.flags += " " + flags
	return s
}

func (s Scenario) named(name string) Scenario {
	s.Name = name
	return s
}

func (s Scenario) delay(units int64) Scenario {
	s.Config.Delay = units
	return s.with(fmt.Sprint("delay ", units), fmt.Sprint("--delay ", units))
}

func (s Scenario) drift(factor float64) Scenario {
	s.Config.Drift = factor
	return s.with(fmt.Sprint("drift ", factor), fmt.Sprint("--drift ", factor))
}

func (s Scenario) correlation(r float64) Scenario {
	s.Config.Covariate, s.Config.Correlation = true, r
	return s.with(fmt.Sprint("correlation ", r), fmt.Sprint("--correlation ", r))
}

func (s Scenario) fixed(allocation float64) Scenario {
	s.Config.Design, s.Config.Allocation = simulate.Fixed, allocation
	return s.with(fmt.Sprint("fixed at ", allocation), fmt.Sprint("--design fixed --allocation ", allocation))
}

func (s Scenario) literal() Scenario {
	s.Config.Design = simulate.Paper
	return s.with("paper", "--design paper")
}

// watched looks as the plugin looks at a guardrail: a few times a second, which
// at a few units a second is after every unit.
func (s Scenario) watched(units int64) Scenario {
	s.Config.Units, s.Config.LookEvery = units, 1
	return s.with(fmt.Sprint(units, " units"), "--look-every 1")
}
