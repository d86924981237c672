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
	"30±4":         "lognormal:median=29.74,sigma=0.1327,max=100",
	"30±1":         "lognormal:median=29.98,sigma=0.0333,max=100",
	"40±1":         "lognormal:median=39.99,sigma=0.025,max=100",
	"1000±5":       "lognormal:median=1000,sigma=0.005,max=2000",
	"1100±5":       "lognormal:median=1100,sigma=0.004545,max=2000",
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
			arms("1000±5", "1000±5").units(2000), arms("1000±5", "1100±5").units(2000),
		),
		group("delay", efficient,
			arms("30±4", "30±1").delay(200), arms("30±4", "30±1").delay(200).shape(simulate.ExponentialDelay),
			arms("30±4", "30±1").delay(200).shape(simulate.UniformDelay).events(3),
			arms("50%", "95%").delay(200), arms("50%", "95%").delay(200).shape(simulate.ExponentialDelay),
		),
		group("delay", ratioAtMost(1.02),
			arms("2%", "2.2%").delay(5000), arms("0.2%", "3%").delay(2000), arms("3.1%", "50%").delay(10000),
			arms("45%", "44%").delay(10000), arms("50%", "95%").delay(2000), arms("50%", "95%").delay(10000), arms("90%", "99%").delay(5000),
			arms("revenue", "revenue x2").delay(5000), arms("narrow", "wide").delay(2000),
			arms("30±4", "30±1").delay(2000), arms("30±4", "30±1").delay(10000), arms("30±4", "40±1").delay(10000).shape(simulate.UniformDelay),
			arms("30±4", "40±1").delay(2000).shape(simulate.ExponentialDelay).events(3),
			arms("50%", "95%").delay(2000).shape(simulate.UniformDelay), arms("50%", "95%").delay(10000).shape(simulate.UniformDelay),
			arms("50%", "95%").delay(10000).shape(simulate.ExponentialDelay), arms("0.2%", "3%").delay(10000).shape(simulate.ExponentialDelay),
			arms("revenue", "revenue x2").delay(5000).shape(simulate.ExponentialDelay).events(3),
			arms("30±4", "30±1").delay(200).treatmentDelay(5000).shape(simulate.UniformDelay),
			arms("5%", "5%").delay(2000).treatmentDelay(4000).shape(simulate.ExponentialDelay),
		),
		group("drift", efficient,
			arms("2%", "2%").drift(3), arms("0.2%", "3%").drift(3), arms("3.1%", "50%").drift(0.3), arms("50%", "95%").drift(0.5),
			arms("revenue", "revenue x2").drift(2),
		),
		group("drift", harmless, arms("5%", "20%").drift(3).delay(2000)),
		group("heavy-first", ratioAtMost(0.85),
			arms("80%", "80%").heavyFirst(2), arms("80%", "88%").heavyFirst(1), arms("80%", "88%").heavyFirst(2).units(2000),
			arms("30±4", "40±1").heavyFirst(2).delay(2000).shape(simulate.ExponentialDelay).events(3),
		),
		group("covariates", ratioAtMost(0.55),
			arms("20%", "20%").correlation(0.7), arms("wide", "wide +2%").correlation(0.7), arms("revenue", "revenue +10%").correlation(0.7),
		),
		group("covariates", harmless,
			arms("20%", "20%").correlation(0), arms("0.2%", "3%").correlation(0), arms("wide", "wide +2%").correlation(0),
			arms("revenue", "revenue +10%").correlation(0), arms("whales", "whales").correlation(0),
			arms(slices.Repeat([]string{"rare revenue"}, 2*17)...).named("17 segments of rare revenue").correlation(0),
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
			arms("0.2%", "3%").watched(5000), arms("0.2%", "3%").fixed(0.5).watched(5000), arms("0.1%", "5%").watched(5000),
			arms("0.1%", "5%").fixed(0.05).watched(5000), arms("0.1%", "5%").fixed(0.2).watched(5000), arms("0.1%", "5%").fixed(0.5).watched(5000),
		),
		group("guardrail", spares,
			arms("0.2%", "0.2%").watched(50000), arms("0.2%", "0.2%").fixed(0.5).watched(50000), arms("3%", "3%").watched(20000),
			arms("1%", "1%").fixed(0.05).watched(20000), arms("revenue", "revenue").fixed(0.9).watched(20000),
		),
		group("lopsided", nil,
			arms("20%", "20%").fixed(0.8), arms("1%", "1%").fixed(0.8), arms("1%", "1%").fixed(0.9), arms("1%", "1%").fixed(0.95),
			arms("revenue", "revenue").fixed(0.9), arms("revenue", "revenue").fixed(0.05).units(100000), arms("skewed", "skewed").fixed(0.1), arms("whales", "whales").fixed(0.1),
			arms(slices.Repeat([]string{"1%"}, 2*8)...).named("8 segments of 1% v 1%").fixed(0.1).units(200000),
		),
		group("alpha", nil,
			arms("1%", "1%").fixed(0.1).alpha(0.01), arms("1%", "1%").fixed(0.1).alpha(0.001), arms("5%", "1%").alpha(0.01), arms("5%", "1%").alpha(0.2),
			arms("50%", "99%").alpha(0.01), arms("revenue", "revenue").fixed(0.1).alpha(0.01), arms("revenue", "whales").alpha(0.01), arms("50%", "50%").alpha(0.5),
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

func (s Scenario) treatmentDelay(units int64) Scenario {
	s.Config.TreatmentDelay = units
	return s.with(fmt.Sprint("treatment's ", units), fmt.Sprint("--treatment-delay ", units))
}

func (s Scenario) shape(shape simulate.DelayShape) Scenario {
	s.Config.DelayShape = shape
	return s.with(string(shape), "--delay-shape "+string(shape))
}

func (s Scenario) events(n int) Scenario {
	s.Config.Events = n
	return s.with(fmt.Sprint(n, " events"), fmt.Sprint("--events ", n))
}

func (s Scenario) heavyFirst(power float64) Scenario {
	s.Config.HeavyFirst = power
	return s.with(fmt.Sprint("heavy first ", power), fmt.Sprint("--heavy-first ", power))
}

func (s Scenario) alpha(alpha float64) Scenario {
	s.Config.Alpha = alpha
	return s.with(fmt.Sprint("alpha ", alpha), fmt.Sprint("--alpha ", alpha))
}

// units needs no flag here, since every row's command has one.
func (s Scenario) units(n int64) Scenario {
	s.Config.Units = n
	return s.named(fmt.Sprint(s.Name, ", ", n, " units"))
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

// watched looks as the plugin looks at a guardrail, which at a few units a
// second is after every unit.
func (s Scenario) watched(units int64) Scenario {
	s.Config.Guardrail, s.Config.LookEvery = true, 1
	s.flags += " --guardrail --look-every 1"
	return s.units(units)
}
