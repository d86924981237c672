package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	testscript.Main(m, map[string]func(){"clipsmt": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE")+" atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// redis [VARIABLE] starts a server, and puts its URL in CLIPSMT_REDIS_URL or VARIABLE.
			"redis": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(append(args, "CLIPSMT_REDIS_URL")[0], testenv.Redis(t))
			},
			// redis-do WORD... prints Redis's answer to a command.
			"redis-do": func(ts *testscript.TestScript, _ bool, args []string) {
				words := make([]any, len(args))
				for i, arg := range args {
					words[i] = arg
				}
				answer, err := testenv.RedisClient(t, ts.Getenv("CLIPSMT_REDIS_URL")).Do(t.Context(), words...).Result()
				ts.Check(err)
				fmt.Fprintln(ts.Stdout(), answer)
			},
			// exits CODE ARG... runs clipsmt, and checks its exit code.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				got := "exit status 0"
				if err := ts.Exec("clipsmt", args[1:]...); err != nil {
					got = err.Error()
				}
				if got != "exit status "+args[0] {
					ts.Fatalf("%s, want %s", got, args[0])
				}
			},
			// crashes FLAG N evaluates a flag for the units u0 to uN-1, of which the treated crash.
			"crashes": func(ts *testscript.TestScript, _ bool, args []string) {
				n, err := strconv.Atoi(args[1])
				ts.Check(err)
				a := app.Start(t, app.Flags(args[0], true), provider.Options{RedisURL: ts.Getenv("CLIPSMT_REDIS_URL")})
				a.Flush()
				for i := range n {
					if id := fmt.Sprint("u", i); a.Evaluate(args[0], id).Value {
						a.Track("crash", id, 0)
					}
				}
				ts.Check(a.Shutdown())
			},
			// stamp FILE puts the time in place of each NOW in a file.
			"stamp": func(ts *testscript.TestScript, _ bool, args []string) {
				text := strings.ReplaceAll(ts.ReadFile(args[0]), "NOW", time.Now().UTC().Format(time.RFC3339Nano))
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
			},
			// append FILE LINE adds a line to a file.
			"append": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(ts.ReadFile(args[0])+args[1]+"\n"), 0o600))
			},
			"shoppers": func(ts *testscript.TestScript, _ bool, args []string) { shoppers(t, ts, args) },
			"traffic":  func(ts *testscript.TestScript, _ bool, args []string) { traffic(t, ts, args) },
		},
	})
}

// traffic FLAG N evaluates a flag that is on for the units u0 to uN-1, has every
// other one purchase for 10, and prints how many got each value. Their countries are DE, FR, NZ and none, in turn.
func traffic(t *testing.T, ts *testscript.TestScript, args []string) {
	n, err := strconv.Atoi(args[1])
	ts.Check(err)
	a := app.Start(t, app.Flags(args[0], true), provider.Options{RedisURL: ts.Getenv("CLIPSMT_REDIS_URL")})
	got := map[bool]int{}
	for i := range n {
		user := openfeature.NewEvaluationContext(fmt.Sprint("u", i), map[string]any{"country": []any{"DE", "FR", "NZ", nil}[i%4]})
		got[a.Client.Boolean(context.Background(), args[0], false, user)]++
		if i%2 == 0 {
			a.Client.Track(context.Background(), "purchase", user, openfeature.NewTrackingEventDetails(10))
		}
	}
	ts.Check(a.Shutdown())
	fmt.Fprintf(ts.Stdout(), "on %d, off %d\n", got[true], got[false])
}

// shoppers FLAG N evaluates a flag that gives 24 for the units u0 to uN-1, and prints the prices that they
// got. Nine in ten purchase at 24, and one in ten at any other price. All who are asked for 99 complain.
// It puts in UNIT_24, for example, the first unit that has got 24 in the script.
func shoppers(t *testing.T, ts *testscript.TestScript, args []string) {
	n, err := strconv.Atoi(args[1])
	ts.Check(err)
	a := app.Start(t, app.Flags(args[0], int64(24)), provider.Options{RedisURL: ts.Getenv("CLIPSMT_REDIS_URL")})
	a.Flush()
	got := map[int64]bool{}
	for i := range n {
		id := fmt.Sprint("u", i)
		price := a.Client.Int(t.Context(), args[0], 0, app.User(id))
		if name := fmt.Sprint("UNIT_", price); ts.Getenv(name) == "" {
			ts.Setenv(name, id)
		}
		if got[price] = true; (i%10 == 0) != (price == 24) {
			a.Track("purchase", id, float64(price))
		}
		if price == 99 {
			a.Track("complaint", id, 0)
		}
	}
	ts.Check(a.Shutdown())
	fmt.Fprintln(ts.Stdout(), slices.Sorted(maps.Keys(got)))
}

func TestHelpNeverShowsThePassword(t *testing.T) {
	t.Setenv("CLIPSMT_REDIS_URL", "redis://:hunter2@127.0.0.1:1")
	for _, cmd := range newRootCommand().Commands() {
		var out strings.Builder
		if code := run(t.Context(), []string{cmd.Name(), "--help"}, nil, &out, &out); code != 0 || out.Len() == 0 || strings.Contains(out.String(), "hunter2") {
			t.Errorf("%s --help: exit %d:\n%s", cmd.Name(), code, &out)
		}
	}
}
