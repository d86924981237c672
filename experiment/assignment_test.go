package experiment

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestOnlyLocalAssignmentChangesWhatIsStored(t *testing.T) {
	const text = "flag: f\ncontrol: false\ntreatment: true\nmetrics: [{name: c, event: e, kind: binary}]\n"
	specs, err := Parse("spec", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	for value, want := range map[string]string{
		"redis": "format 1, stored false, breaks []",
		"local": "format 2, stored true, breaks [assignment]",
		"locl":  `spec:5: assignment: "locl" is unknown; did you mean "local"?`,
	} {
		with, err := Parse("spec", []byte(text+"assignment: "+value))
		got := fmt.Sprint(err)
		if err == nil {
			stored, _ := json.Marshal(with[0].WithDefaults())
			_, breaking := specs[0].Changes(with[0])
			got = fmt.Sprintf("format %d, stored %t, breaks %v", with[0].Format(), strings.Contains(string(stored), "assignment"), breaking)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", value, got, want)
		}
	}
}
