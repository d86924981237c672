package experiment_test

import (
	"fmt"
	"log"

	"github.com/clipsmt/clipsmt/experiment"
)

func ExampleParse() {
	specs, err := experiment.Parse("experiments.yaml", []byte(`
flag: new-checkout
control: false
treatment: true
metrics:
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 1w}
`))
	if err != nil {
		log.Fatal(err)
	}
	s := specs[0]
	fmt.Println(s.Flag, s.Design, s.Metrics[0].Window)
	// Output: new-checkout centered 7d
}

func ExampleSpec_Validate() {
	s := experiment.Spec{
		Flag:      "new-checkout",
		Control:   experiment.Bool(false),
		Treatment: experiment.Bool(true),
		Metrics:   []experiment.Metric{{Name: "revenue", Event: "purchase", Kind: experiment.Sum}},
	}
	fmt.Println(s.Validate())
	// Output: metrics[0].max: is missing; a sum metric needs the cap on one unit's total, such as its 99th percentile
}
