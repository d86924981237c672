package watch

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/receiver"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

var quick = pace{poll: 10 * time.Millisecond, visit: 50 * time.Millisecond, behind: time.Millisecond, recheck: time.Hour, retry: 5 * time.Millisecond, drain: time.Minute}

// A rig is a Redis, and a way to change its experiments.
type rig struct {
	t     *testing.T
	store *store.Store
	redis *redis.Client
}

func newRig(t *testing.T, url string) rig {
	return rig{t, app.Store(t, url), testenv.RedisClient(t, url)}
}

// create gives a flag one notice.
func (r rig) create(flag string) {
	_, err := r.store.Create(r.t.Context(), app.Spec(flag))
	testenv.OK(r.t, err)
}

// stops gives a flag n more notices.
func (r rig) stops(flag string, n int) {
	for range n {
		head, err := r.store.Head(r.t.Context(), flag, 0)
		testenv.OK(r.t, err)
		serve := experiment.ServeControl
		if head.Run.Serve == serve {
			serve = experiment.ServeFlag
		}
		_, err = r.store.Stop(r.t.Context(), flag, serve)
		testenv.OK(r.t, err)
	}
}

func (r rig) ids(flag string) (ids []string) {
	log, _, err := r.store.Notices(r.t.Context(), flag, "")
	testenv.OK(r.t, err)
	for _, e := range log {
		ids = append(ids, e.ID)
	}
	return ids
}

// A running is a watcher in the background.
type running struct {
	t        *testing.T
	out, log app.Log
	stop     func()
}

// watch starts a watcher of every flag. to may be nil.
func (r rig) watch(to *receiver.Receiver, edits ...func(*Config)) *running {
	w := &running{t: r.t}
	c := Config{Store: r.store, Since: time.Hour, Out: &w.out, Log: &w.log, pace: quick}
	if to != nil {
		var err error
		c.Webhook, err = NewWebhook(to.URL, "", time.Minute)
		testenv.OK(r.t, err)
	}
	for _, edit := range edits {
		edit(&c)
	}
	ctx, cancel := context.WithCancel(r.t.Context())
	done := make(chan error, 1)
	go func() { done <- Run(ctx, c) }()
	w.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil || r.t.Failed() {
			r.t.Errorf("the watcher returned %v. It printed:\n%s%s", err, &w.out, &w.log)
		}
	})
	r.t.Cleanup(w.stop)
	return w
}

func (w *running) says(text string) {
	w.t.Helper()
	testenv.Eventually(w.t, "the watcher says "+text, func() bool { return strings.Contains(w.log.String(), text) })
}

func (w *running) printed(n int) []string {
	w.t.Helper()
	testenv.Eventually(w.t, fmt.Sprint("the watcher has printed ", n), func() bool { return strings.Count(w.out.String(), "\n") >= n })
	return strings.Split(strings.TrimSuffix(w.out.String(), "\n"), "\n")
}

func wantIDs(t *testing.T, got []receiver.Request, want []string) {
	t.Helper()
	if !slices.Equal(receiver.IDs(got), want) {
		t.Errorf("the receiver has\n%q, want\n%q", receiver.IDs(got), want)
	}
}

func TestADeleteLeavesNoCursorAndTheNextExperimentIsHeard(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		r, to := newRig(t, url), receiver.Start(t, nil)
		w := r.watch(to)
		var want []string
		// The second experiment's notices have the same numbers as the first's.
		for range 2 {
			r.create("a")
			r.stops("a", 2)
			want = append(want, r.ids("a")...)
			to.Await(len(want))
			w.printed(len(want))
			testenv.OK(t, r.store.Delete(t.Context(), "a"))
		}
		w.stop()
		wantIDs(t, to.Taken(), want)
		if lines := w.printed(0); len(lines) != 6 {
			t.Errorf("it printed %q", lines)
		}
		if keys := r.redis.Keys(t.Context(), "clipsmt:{a}:*").Val(); len(keys) > 0 {
			t.Errorf("a delete left %q", keys)
		}
	})
}

func TestANoticeThatTakesTheNumberOfALostOneIsDelivered(t *testing.T) {
	r := newRig(t, testenv.RealRedis(t).URL)
	r.create("a")
	to := receiver.Start(t, func(i int, _ notice.Notice, _ http.Header) int {
		// While the second notice is on its way, a failover takes Redis back to before it, and another is stored.
		if i == 1 {
			const key = "clipsmt:{a}:"
			ctx := t.Context()
			_, err := r.redis.TxPipelined(ctx, func(p redis.Pipeliner) error {
				p.HSet(ctx, key+"cursors", r.redis.HKeys(ctx, key+"cursors").Val()[0], cursor{Done: 1}.String())
				p.LSet(ctx, key+"notices", 1, fmt.Sprintf(`2 %d {"id":"another","text":"Another."}`, time.Now().UnixMilli()))
				return nil
			})
			if err != nil {
				t.Error(err)
			}
		}
		return http.StatusOK
	})
	w := r.watch(to)
	r.stops("a", 1)
	if got := to.Await(3); got[2].Notice.ID != "another" {
		t.Errorf("the receiver has %q", receiver.IDs(got))
	}
	testenv.Eventually(t, "it is printed", func() bool { return strings.Contains(w.out.String(), "Another.") })

	// Nor can a turn be taken for a notice that was read before the failover.
	moved, err := r.store.MoveCursor(t.Context(), "a", "new", "", "{}", `2 1 {"id":"lost"}`)
	if moved || err != nil {
		t.Errorf("the cursor moved to a lost notice: %v, %v", moved, err)
	}
}

func TestANewWebhookSkipsOldNoticesButLosesNoneWhileNobodyWatches(t *testing.T) {
	url, shift := testenv.RealRedis(t).WithClock()
	r, to := newRig(t, url), receiver.Start(t, nil)
	r.create("a")
	shift(2 * time.Hour)
	r.stops("a", 1)
	w := r.watch(to)
	to.Await(1)
	if lines := w.printed(1); len(lines) != 1 || !strings.Contains(lines[0], "  stopped  a, run 1: ") {
		t.Errorf("it printed %q", lines)
	}
	w.stop()

	r.create("b")
	shift(48 * time.Hour)
	w = r.watch(to)
	to.Await(3) // the watcher also warns that nobody has evaluated b in two days
	w.stop()
	wantIDs(t, to.Taken(), append(r.ids("a")[1:], r.ids("b")...))
}

func TestTrimmedNoticesAreCountedAndSaid(t *testing.T) {
	r, to := newRig(t, testenv.RealRedis(t).URL), receiver.Start(t, nil)
	r.create("a")
	w := r.watch(to)
	to.Await(1)
	w.stop()
	r.stops("a", 203)
	r.watch(to).says("a: 3 notices gave way to later ones")
	got := to.Await(3)
	wantIDs(t, got[1:3], r.ids("a")[:2])
	if body := string(got[1].Body); !strings.Contains(body, `"missed":3`) || !strings.Contains(body, "3 notices before this one could not be delivered") {
		t.Errorf("the next notice is %s", body)
	}
	if strings.Contains(string(got[2].Body), "missed") {
		t.Errorf("the loss is told twice: %s", got[2].Body)
	}
}

func TestARejectedOrDamagedNoticeIsGivenUpAndCounted(t *testing.T) {
	r := newRig(t, testenv.Redis(t))
	r.create("a")
	r.stops("a", 2)
	testenv.OK(t, r.redis.LSet(t.Context(), "clipsmt:{a}:notices", 1, "garbage").Err())
	to := receiver.Start(t, func(_ int, n notice.Notice, _ http.Header) int {
		if n.Type == notice.Started {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	w := r.watch(to)
	got := to.Await(1)
	w.says("gave up the notice " + r.ids("a")[0])
	w.says("a: notice 2 is damaged")
	if len(to.Requests()) != mostRejections+1 || got[0].Notice.ID != r.ids("a")[2] || !strings.Contains(string(got[0].Body), `"missed":2`) {
		t.Errorf("after %d requests the receiver has %s", len(to.Requests()), got[0].Body)
	}
}

func TestAWebhookThatIsWrongKeepsItsNotices(t *testing.T) {
	r := newRig(t, testenv.Redis(t))
	r.create("a")
	statuses := []int{401, 403, 404, 405, 410, 302, 307, 200}
	to := receiver.Start(t, func(i int, _ notice.Notice, h http.Header) int {
		h.Set("Location", "/elsewhere")
		return statuses[i]
	})
	w := r.watch(to)
	wantIDs(t, to.Await(1), r.ids("a"))
	w.says("410 Gone; check CLIPSMT_WEBHOOK_URL")
	w.says("redirects are not followed")
}

func TestNoticesThatADeleteTakesAreCounted(t *testing.T) {
	r := newRig(t, testenv.Redis(t))
	r.create("a")
	r.stops("a", 1)
	w := r.watch(receiver.Start(t, func(int, notice.Notice, http.Header) int { return http.StatusBadGateway }))
	w.says("has yet to take 2 notices")
	testenv.OK(t, r.store.Delete(t.Context(), "a"))
	w.says("a was deleted or lost, with 2 notices")
}

func TestAnOutageOfRedisDoublesNothing(t *testing.T) {
	server := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always")
	r := newRig(t, server.URL)
	r.create("a")
	killed := make(chan struct{})
	to := receiver.Start(t, func(i int, _ notice.Notice, _ http.Header) int {
		if i == 0 {
			server.Kill() // so the delivery cannot be recorded
			close(killed)
		}
		return http.StatusOK
	})
	w := r.watch(to)
	<-killed
	w.says("cannot keep the webhook's place in Redis")
	w.says("cannot read Redis")
	server.Start()
	w.says("can read Redis again")
	r = newRig(t, server.URL)
	r.stops("a", 1)
	wantIDs(t, to.Await(2), r.ids("a"))
}

func TestAClusterNodeThatIsDownDelaysOnlyItsOwnFlags(t *testing.T) {
	nodes := testenv.Cluster(t, 2, func() []string { return []string{"--cluster-require-full-coverage", "no"} })
	r, to := rig{t: t, store: app.Store(t, "redis+cluster://"+nodes[0].Addr+"?addr="+nodes[1].Addr)}, receiver.Start(t, nil)
	// Their slots are 15495 and 3300.
	r.create("a")
	r.create("b")
	w := r.watch(to)
	to.Await(2)
	gone, kept := nodes[1], "b"
	if testenv.RedisClient(t, nodes[0].URL).Get(t.Context(), "clipsmt:revision").Err() != nil {
		gone, kept = nodes[0], "a"
	}
	gone.Kill()
	w.says("cannot read an experiment")
	r.stops(kept, 1)
	wantIDs(t, to.Await(3)[2:], r.ids(kept)[1:])
}

func TestAFullRedisStillDelivers(t *testing.T) {
	r, to := newRig(t, testenv.RealRedis(t).URL), receiver.Start(t, nil)
	r.create("a")
	testenv.Do(t, r.redis, "CONFIG", "SET", "maxmemory", "1")
	r.stops("a", 1)
	r.watch(to)
	wantIDs(t, to.Await(2), r.ids("a"))
}

func TestUsersTextStaysText(t *testing.T) {
	r, to := newRig(t, testenv.Redis(t)), receiver.Start(t, nil)
	spec := app.Spec("<!channel> & @here")
	spec.Control, spec.Treatment = experiment.String("<https://a.example|b> [c](www.d.example)"), experiment.String("\x1b[2J\u009b\u202e\x7f")
	_, err := r.store.Create(t.Context(), spec)
	testenv.OK(t, err)
	text, asJSON := r.watch(to).printed(1)[0], r.watch(nil, func(c *Config) { c.JSON = true }).printed(1)[0]
	got := to.Await(1)[0]
	for _, live := range []string{"<", ">", "@here", "://", "www.", "]("} {
		if strings.Contains(got.Notice.Text, live) {
			t.Errorf("the webhook's text has %q: %s", live, got.Notice.Text)
		}
	}
	if !strings.HasPrefix(got.Notice.Text, "&lt;!channel&gt; &amp; @\u2060here, run 1: ") || got.Notice.Flag != spec.Flag || !strings.Contains(string(got.Body), `"mrkdwn":false,"parse":"none"`) {
		t.Errorf("the webhook got %s", got.Body)
	}
	if all := text + asJSON + got.Notice.Text; strings.ContainsAny(all, "\x1b\u009b\u202e\x7f") {
		t.Errorf("there are control characters in %q", all)
	}
	var n notice.Notice
	if err := json.Unmarshal([]byte(asJSON), &n); err != nil || !strings.Contains(n.Text, "\u009b\u202e") || !strings.Contains(text, spec.Flag) {
		t.Errorf("%v: the lines have lost text: %s\n%s", err, asJSON, text)
	}
}

func TestIdleExperimentsAreOnlyRead(t *testing.T) {
	server := testenv.RealRedis(t)
	var scripts, writes, wholeLists atomic.Int64
	r := newRig(t, "redis://"+server.Proxy(func(_ int, words []string) []string {
		switch command := strings.ToLower(words[0]); {
		case command == "evalsha_ro":
			scripts.Add(1)
		case command == "evalsha":
			writes.Add(1)
		case command == "lrange" && words[2] == "0":
			wholeLists.Add(1)
		}
		return words
	}))
	r.create("a")
	r.watch(nil).printed(1)
	visits := func(n int64) {
		goal := scripts.Load() + n
		testenv.Eventually(t, "the watcher has visited", func() bool { return scripts.Load() >= goal })
	}
	visits(2)
	if r.redis.Get(t.Context(), "clipsmt:{a}:report").Val() == "" {
		t.Error("no report was published")
	}
	before := writes.Load() + wholeLists.Load()
	visits(5)
	if more := writes.Load() + wholeLists.Load() - before; more > 0 {
		t.Errorf("five idle visits made %d writes or whole reads", more)
	}
}
