package provider_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

const (
	hostVariable = "CLIPSMT_TEST_HOST_REDIS"
	sharedUnits  = 5000
)

// actAsHost says when it is ready, waits for the end of its input, and then
// prints each unit's arm. Its treated units convert, so the allocation moves.
func actAsHost(url string) int {
	ctx := context.Background()
	p, err := provider.New(app.Flags(flag, true), provider.Options{
		RedisURL: url, Experiments: []experiment.Spec{app.Spec(flag)}, Timeout: time.Minute, ShutdownTimeout: time.Minute,
	})
	if err == nil {
		err = errors.Join(openfeature.SetProviderAndWait(p), p.Flush(ctx))
	}
	if err != nil {
		log.Print(err)
		return 1
	}
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)

	client, arms := openfeature.NewDefaultClient(), make([]byte, sharedUnits)
	var callers sync.WaitGroup
	for caller := range 20 {
		callers.Go(func() {
			for i := caller; i < sharedUnits; i += 20 {
				user := app.User(fmt.Sprint(i))
				d, _ := client.BooleanValueDetails(ctx, flag, false, user)
				if arms[i] = d.Variant[0]; d.Value && i%3 == 0 {
					client.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(1))
				}
			}
		})
	}
	callers.Wait()
	fmt.Println(string(arms))
	if openfeature.ShutdownWithContext(ctx) != nil {
		return 1
	}
	return 0
}

func TestThreeProcessesEnrolTheSameUnits(t *testing.T) {
	url := testenv.Redis(t)
	self, err := os.Executable()
	testenv.OK(t, err)
	var hosts [3]struct {
		cmd *exec.Cmd
		in  io.Closer
		out *bufio.Reader
	}
	for i := range hosts {
		h := &hosts[i]
		h.cmd = exec.CommandContext(t.Context(), self)
		h.cmd.Env, h.cmd.Stderr = append(os.Environ(), hostVariable+"="+url), os.Stderr
		h.in, err = h.cmd.StdinPipe()
		testenv.OK(t, err)
		out, err := h.cmd.StdoutPipe()
		testenv.OK(t, err)
		h.out = bufio.NewReader(out)
		testenv.OK(t, h.cmd.Start())
	}
	line := func(r *bufio.Reader) string {
		text, err := r.ReadString('\n')
		testenv.OK(t, err)
		return strings.TrimSpace(text)
	}
	for _, h := range hosts {
		equal(t, "greeting", line(h.out), "ready")
	}
	for _, h := range hosts {
		testenv.OK(t, h.in.Close())
	}
	var arms [3]string
	for i, h := range hosts {
		arms[i] = line(h.out)
		testenv.OK(t, h.cmd.Wait())
		equal(t, "saw the same arms as the first process", arms[i] == arms[0], true)
	}
	tally, err := app.Store(t, url).Tally(t.Context(), flag, 0)
	testenv.OK(t, err)
	r := report.Build(tally)
	equal(t, "units", r.Units.Total(), sharedUnits)
	equal(t, "units by arm", r.Units, report.Units{Control: int64(strings.Count(arms[0], "c")), Treatment: int64(strings.Count(arms[0], "t"))})
	equal(t, "orders, three a buyer", sum(r, 1), 3*sum(r, 0))
	equal(t, "the allocation moved", r.Allocation > 0.9, true)
}
