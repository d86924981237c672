package store_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Read a report in a program of your own, such as a release gate.
func Example() {
	st, err := store.Open(os.Getenv("CLIPSMT_REDIS_URL"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = st.Close() }()
	tally, err := st.Tally(context.Background(), "new-checkout", 0)
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(report.Build(tally).Metrics[0].Verdict)
}
