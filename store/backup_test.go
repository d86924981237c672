package store_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func TestARestoredExperimentCarriesOn(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		first := create(t, url, spec())
		first.fill(0, 100)
		w := *first
		w.run = must(w.st.Restart(t.Context(), richSpec()))(t)
		w.fill(0, 2000)
		purchase := ops.List{}.Track(ops.Event{Key: w.unit("u1").Key, Metrics: allMetrics, Value: 1, ID: w.unit("order").Key}, time.Now())
		last := w.batch(purchase)
		w.send(last)
		place, before := w.enrol("u7"), w.tally()

		var backup bytes.Buffer
		testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
		_, err := w.st.Restore(t.Context(), bytes.NewReader(backup.Bytes()))
		equal(t, "restoring over it is refused", errors.Is(err, store.ErrExists), true)
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		equal(t, "restored run", must(w.st.Restore(t.Context(), &backup))(t).Salt, w.run.Salt)

		after := w.tally()
		equal(t, "stages are as before", reflect.DeepEqual(after.Stages, before.Stages), true)
		equal(t, "run is as before", reflect.DeepEqual(after.Run, before.Run), true)
		equal(t, "last change", after.Audit[len(after.Audit)-1].Action, "restore")
		equal(t, "place", w.enrol("u7"), place)
		w.send(last)
		equal(t, "counters after a resend", w.tally().Counters, before.Counters)
		w.send(w.batch(purchase))
		equal(t, "duplicates", w.tally().Counters.Duplicate, 1)
		w.fill(2000, 2500)
		equal(t, "units", w.verify().Units, 2500)
		equal(t, "units of the first run", first.verify().Units, 100)
	})
}

func TestABadBackupLeavesNothing(t *testing.T) {
	w := create(t, testenv.Redis(t), spec())
	w.fill(0, 2000)
	var good bytes.Buffer
	testenv.OK(t, w.st.Backup(t.Context(), flag, &good))
	text := string(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(good.Bytes())))(t)))(t))
	flipped := bytes.Clone(good.Bytes())
	flipped[len(flipped)-6]++ // in the checksum

	url := testenv.Redis(t)
	st := open(t, url)
	for want, data := range map[string][]byte{
		"not a clipsmt backup": []byte("flag: new-checkout, and more"),
		"no header":            zipped(t, "{}\n"),
		"version 4":            zipped(t, strings.Replace(text, `"clipsmt_backup":1`, `"clipsmt_backup":4`, 1)),
		"cut short":            good.Bytes()[:good.Len()/2],
		"checksum":             flipped,
		"run 1 is missing":     zipped(t, text[:strings.LastIndex(text, "{")]),
		"at line 2":            zipped(t, strings.Replace(text, `"key":"run"`, `"key":"../other"`, 1)),
	} {
		_, err := st.Restore(t.Context(), bytes.NewReader(data))
		refused(t, err, want)
		equal(t, "keys after "+want, keysIn(t, url), "[]")
	}
}

// A pipe cannot be read twice.
type pipe struct{ io.Reader }

func TestEachFlippedByteRestoresAllOrNothing(t *testing.T) {
	w := create(t, testenv.Redis(t), richSpec())
	w.fill(0, 12)
	good, want := w.backup(), w.tally()
	url := testenv.RealRedis(t).URL
	w.st = open(t, url)
	raw := testenv.RedisClient(t, url)
	masks, flips, whole := []byte{1, 2, 4, 8, 16, 32, 64, 128, 255}, testenv.Runs(1, 9), 0
	for i := range good {
		for _, mask := range masks[i%(len(masks)-flips+1):][:flips] {
			flipped := bytes.Clone(good)
			flipped[i] ^= mask
			var file io.Reader = bytes.NewReader(flipped)
			if i%2 == 1 {
				file = pipe{file}
			}
			if _, err := w.st.Restore(t.Context(), file); err != nil {
				continue
			}
			whole++
			if got := w.tally(); !reflect.DeepEqual(got.Stages, want.Stages) || !reflect.DeepEqual(got.Run, want.Run) || w.verify().Units != 12 {
				t.Fatalf("flipping %#x of byte %d restored %+v", mask, i, got)
			}
			testenv.Do(t, raw, "FLUSHALL")
		}
		if keys := keysIn(t, url); keys != "[]" {
			t.Fatalf("flipping byte %d left %s", i, keys)
		}
	}
	// Nothing reads some bytes of gzip's header.
	if whole == 0 || whole > flips*len(good)/10 {
		t.Errorf("%d of %d flips were restored", whole, flips*len(good))
	}
	t.Logf("%d bytes, %d flips: %d restored whole, and the rest wrote nothing", len(good), flips*len(good), whole)
}

// gzip's checksum vouches for a file, not for the Redis that it came from.
func TestABackupOfDamageIsRefusedWhole(t *testing.T) {
	encode := func(s string) string { return `"` + base64.StdEncoding.EncodeToString([]byte(s)) + `"` }
	w := create(t, testenv.Redis(t), spec())
	w.fill(0, 30)
	text := string(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(w.backup())))(t)))(t))
	field := func(name, value string) string { return encode(name) + "," + encode(value) }
	without := func(key string) string {
		return regexp.MustCompile(`(?m)^.*"key":"`+key+`".*\n`).ReplaceAllString(text, "")
	}
	url := testenv.Redis(t)
	w.st = open(t, url)
	for want, damaged := range map[string]string{
		"buckets of run":     strings.Replace(text, field("buckets", "2"), field("buckets", "3"), 1),
		"number of buckets":  strings.ReplaceAll(text, field("buckets", "2"), field("buckets", "99999")),
		"units is damaged":   strings.Replace(text, field("units", "30"), field("units", "3O"), 1),
		"its state":          strings.Replace(text, field("state", "running"), field("state", "deleted"), 1),
		"its flag":           strings.Replace(text, "shop", "shoq", 1),
		"entry of writers":   strings.Replace(text, `"key":"writers","entries":[`, `"key":"writers","entries":[`+field("w2", "x")+",", 1),
		"unit record":        strings.Replace(text, `"key":"u","entries":[`, `"key":"u","entries":[`+field("short", "12345678")+",", 1),
		"number of stages":   without("stages"),
		"number of segments": without("segments"),
	} {
		refused(t, w.restore(zipped(t, damaged)), "the backup is damaged in run 1", want)
		equal(t, "keys after "+want, keysIn(t, url), "[]")
	}
}

func TestARestoreThatFailsOrDiesCanBeRunAgain(t *testing.T) {
	w := create(t, testenv.Redis(t), spec())
	w.fill(0, 3000)
	backup, redis := w.backup(), testenv.RealRedis(t)
	for _, dies := range []bool{false, true} {
		var loads int
		failing := open(t, "redis://"+redis.Proxy(func(_ int, words []string) []string {
			if slices.Contains(words, "u") {
				loads++
			}
			if loads > 3 && (dies || slices.Contains(words, "u")) {
				return testenv.Refusal("ERR broken")
			}
			return words
		}))
		_, err := failing.Restore(t.Context(), bytes.NewReader(backup))
		refused(t, err, "broken")
		equal(t, "something is left", keysIn(t, redis.URL) != "[]", dies)
	}
	w.st = open(t, redis.URL)
	testenv.OK(t, w.restore(backup))
	equal(t, "units", w.verify().Units, 3000)
}

func zipped(t *testing.T, text string) []byte {
	var out bytes.Buffer
	zip := gzip.NewWriter(&out)
	must(io.WriteString(zip, text))(t)
	testenv.OK(t, zip.Close())
	return out.Bytes()
}
