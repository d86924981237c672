package experiment

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"
)

// Stored runs depend on these. They come from Python's hashlib: with h the
// digest of salt + id, h[:12].hex() and (int.from_bytes(h[12:20]) >> 11) / 2**53.
func TestIdentifyIsFrozen(t *testing.T) {
	for _, c := range []struct {
		salt, id, key string
		draw          float64
	}{
		{"salt", "123", "c2fc6c6adf8ba0f575a35f48", 0.8723564498452482},
		{"salt", "user-1", "db62e91f67de4407261c734e", 0.955513030557338},
		{"0123456789abcdef", "żółw@example.com", "4427531c70fd5b9482d0c67d", 0.6503988557055942},
		{"salt", strings.Repeat("x", 200), "e41afe98939c4f373408aadf", 0.9193347022409648},
	} {
		if u := Identify(c.salt, c.id); u.Key.String() != c.key || u.Draw != c.draw {
			t.Errorf("%.20s: got %v and %v, want %s and %v", c.id, u.Key, u.Draw, c.key, c.draw)
		}
	}
}

func TestArmFollowsTheAllocation(t *testing.T) {
	if u := (Unit{Draw: 0.25}); u.Arm(0.25) != Control || u.Arm(0.26) != Treatment {
		t.Error("a unit is treated only if its draw is below the allocation")
	}
	const n, p = 20_000, 0.3
	treated := 0.0
	for i := range n {
		treated += float64(Identify("salt", strconv.Itoa(i)).Arm(p))
	}
	if z := (treated - n*p) / math.Sqrt(n*p*(1-p)); math.Abs(z) > 3 {
		t.Errorf("%v of %d serial ids were treated: z = %.1f", treated, n, z)
	}
}

type (
	accountID int32
	userName  string
	uuid      [2]byte
)

func (uuid) String() string { return "123" }

func TestID(t *testing.T) {
	for _, same := range []any{"123", 123, int64(123), uint8(123), 123.0, float32(123), json.Number("123"), json.Number("1.23e2"), accountID(123), userName("123"), uuid{}} {
		if id, ok := ID(same); !ok || id != "123" {
			t.Errorf("%T %[1]v: got %q, %v", same, id, ok)
		}
	}
	for _, large := range []any{uint64(1<<53 + 1), json.Number("9007199254740993")} {
		if id, _ := ID(large); id != "9007199254740993" {
			t.Errorf("%T: got %q", large, id)
		}
	}
	for _, none := range []any{nil, "", 1.5, math.NaN(), math.Inf(1), float64(1 << 53), true, []string{"a"}, json.Number("1.5")} {
		if id, ok := ID(none); ok {
			t.Errorf("%T %[1]v: got the id %q", none, id)
		}
	}
}

func TestOtherToolsMarkersAreNoIDsButWordsAre(t *testing.T) {
	for _, marker := range []string{"(not set)", `\N`, "#N/A", "N/A", "[]", "[object Promise]"} {
		if _, ok := ID(marker); ok {
			t.Errorf("%s is an id", marker)
		}
		if _, err := Parse("spec", []byte(minimal+"overrides: {'"+marker+"': control}")); err != nil {
			t.Errorf("a released spec is refused: %v", err)
		}
	}
	for _, word := range []string{"guest", "anonymous", "NA", "Nan", "0", "-1"} {
		if _, ok := ID(word); !ok {
			t.Errorf("%s is no id", word)
		}
	}
}
