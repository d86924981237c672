package importer

import (
	"math"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
)

// Were these to change, a file that an earlier release imported would count again.
func TestTheIDsOfRowsAreFrozen(t *testing.T) {
	named := experiment.EventKey("abc", "purchase", "1001")
	first := derive(experiment.EventKey("abc", "purchase", ""), 1772443800000, math.Float64bits(42.5))
	if got := named.String() + " " + first.String() + " " + derive(first, 1, 0).String(); got != "002ac57b6081891640ba2bd1 7f5526d1b71e85d9ca57a208 e6b885973c2ff95dad59835d" {
		t.Error(got)
	}
}
