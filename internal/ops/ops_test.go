package ops

import (
	"math"
	"slices"
	"testing"
	"time"
)

// The first release walks a spooled list by its lengths alone, whatever the run's format.
func TestALongEnrolmentIsOneOperationInPartsThatAnyReleaseCanWalk(t *testing.T) {
	for n := 0; n <= 20; n++ {
		for digits := range 15 {
			x := append(slices.Repeat([]float64{-math.Pi * 1e-300}, n), math.Floor(math.Pow10(digits)))
			one := List{}.Enrol(Enrolment{Covariates: x}, time.Now())
			list := slices.Clone(one).Track(Event{Value: 1}, time.Now()).Enrol(Enrolment{}, time.Now())
			var enrolments, offset int
			for range list.Enrolments() {
				enrolments++
			}
			for offset < len(list) && list[offset] >= 2 {
				offset += int(list[offset])
			}
			if list.Len() != 3 || enrolments != 2 || len(list.First(1)) != len(one) || len(list.At(0)) != len(one) || offset != len(list) {
				t.Fatalf("%d covariates make %q", len(x), list)
			}
		}
	}
}
