package flagd

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

const tenths = `["0"], ["1"], ["2"], ["3"], ["4"], ["5"], ["6"], ["7"], ["8"], ["9"]`

// frozen has the variants of 60 users under each split, by the hash of flagd core
// 0.19. If a later flagd fails this test, it would move the users of every rollout
// that FromFile or serve evaluates: stay on the older flagd, and leave these as they are.
var frozen = map[string]struct{ split, variants string }{
	"rollout":   {`["1", 10], ["0", 90]`, "000000000000100000000000000000000000000000000010000000000000"},
	"by-key":    {tenths, "357406380816917099195901933223190756983593877259169047566222"},
	"by-email":  {`{"cat": [{"var": "$flagd.flagKey"}, {"var": "email"}]}, ` + tenths, "419835102307670282736562457870118712219053925458775470558513"},
	"by-number": {`{"var": "account"}, ` + tenths, "632750611178622047021908701841235665933970436643543468702065"},
}

func TestUsersKeepTheirBuckets(t *testing.T) {
	var flags []string
	for key, f := range frozen {
		flags = append(flags, fmt.Sprintf(`%q: {"state": "ENABLED", "defaultVariant": "none", "targeting": {"fractional": [%s]},
			"variants": {"none": -1, "0": 0, "1": 1, "2": 2, "3": 3, "4": 4, "5": 5, "6": 6, "7": 7, "8": 8, "9": 9}}`, key, f.split))
	}
	path := saved(t, `{"flags": {`+strings.Join(flags, ",")+`}}`)
	for name, open := range map[string]func(provider.Options) (*provider.Provider, error){
		"FromFile": func(o provider.Options) (*provider.Provider, error) { return FromFile(path, o) },
		"New": func(o provider.Options) (*provider.Provider, error) {
			return New(o, flagd.WithFileResolver(), flagd.WithOfflineFilePath(path), flagd.WithDeadline(60_000))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, err := open(provider.Options{RedisURL: testenv.Redis(t), Logger: slog.New(slog.DiscardHandler)})
			testenv.OK(t, err)
			client := platformtest.Register(t, p)
			for key, f := range frozen {
				var got string
				for i := range 60 {
					user := openfeature.NewEvaluationContext(fmt.Sprint("user-", i), map[string]any{"email": fmt.Sprintf("zoë%d@example.com", i), "account": 1000 + i})
					got += fmt.Sprint(client.Int(t.Context(), key, -1, user))
				}
				if got != f.variants {
					t.Errorf("%s:\n got %s\nwant %s", key, got, f.variants)
				}
			}
		})
	}
}
