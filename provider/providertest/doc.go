// Package providertest stands in for clipsmt's provider in an app's unit tests.
// The test chooses each unit's arm, and then asks what the app tracked.
//
//	func TestTheNewCheckoutTracksItsSales(t *testing.T) {
//		t.Parallel()
//		p := providertest.New(t, providertest.Options{File: "experiment.yaml"})
//		p.SetArm("new-checkout", "ann", experiment.Treatment)
//
//		buy(p.Client(), "ann", 42) // the code under test
//
//		if got := p.Outcome("new-checkout", "ann", "revenue"); got != 42 {
//			t.Errorf("revenue = %v, want 42", got)
//		}
//	}
//
// It starts no process, opens no connection and reads no environment variable.
// Each [Provider] has an OpenFeature API of its own, so parallel tests share nothing.
package providertest
