//go:build unix

package ofrepserver

import (
	"bytes"
	"fmt"
	"runtime"
	"syscall"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestBulkWaitsForAllItsFlagsAtOnce(t *testing.T) {
	const flags = 8
	redis := testenv.RealRedis(t)
	text, options := "flags:\n", provider.Options{RedisURL: redis.URL}
	for i := range flags {
		text += fmt.Sprintf("  f%d: {state: ENABLED, variants: {on: true}, defaultVariant: on}\n", i)
		options.Experiments = append(options.Experiments, app.Spec(fmt.Sprint("f", i)))
	}
	source, _ := file(t, text)
	f := start(t, source, options)

	testenv.OK(t, redis.Process().Signal(syscall.SIGSTOP))
	answers := make(chan int)
	go func() { answers <- bytes.Count(f.post(evaluatePath, unit("u")).Body.Bytes(), []byte(`"control"`)) }()
	stacks := make([]byte, 1<<20)
	testenv.Eventually(t, "every flag waits for the frozen Redis", func() bool {
		return bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("ofrepserver.(*Server).decide(")) == flags
	})
	testenv.OK(t, redis.Process().Signal(syscall.SIGCONT))
	if got := <-answers; got != flags {
		t.Errorf("%d flags gave control, want %d", got, flags)
	}
}
