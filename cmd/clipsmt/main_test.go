package main

import (
	"context"
	"fmt"
	"os"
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
			"traffic": func(ts *testscript.TestScript, _ bool, args []string) { traffic(t, ts, args) },
		},
	})
}

// traffic FLAG N evaluates a flag that is on for the units u0 to uN-1, has every
// other one purchase for 10, and prints how many got each value.
func traffic(t *testing.T, ts *testscript.TestScript, args []string) {
	n, err := strconv.Atoi(args[1])
	ts.Check(err)
	a := app.Start(t, app.Flags(args[0], true), provider.Options{RedisURL: ts.Getenv("CLIPSMT_REDIS_URL")})
	got := map[bool]int{}
	for i := range n {
		user := app.User(fmt.Sprint("u", i))
		got[a.Client.Boolean(context.Background(), args[0], false, user)]++
		if i%2 == 0 {
			a.Client.Track(context.Background(), "purchase", user, openfeature.NewTrackingEventDetails(10))
		}
	}
	ts.Check(a.Shutdown())
	fmt.Fprintf(ts.Stdout(), "on %d, off %d\n", got[true], got[false])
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
