package store_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"reflect"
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
	zipped := func(text string) []byte {
		var out bytes.Buffer
		zip := gzip.NewWriter(&out)
		must(io.WriteString(zip, text))(t)
		testenv.OK(t, zip.Close())
		return out.Bytes()
	}
	flipped := bytes.Clone(good.Bytes())
	flipped[len(flipped)-6]++ // in the checksum

	url := testenv.Redis(t)
	st := open(t, url)
	for want, data := range map[string][]byte{
		"not a clipsmt backup": []byte("flag: new-checkout, and more"),
		"no header":            zipped("{}\n"),
		"version 2":            zipped(strings.Replace(text, `"clipsmt_backup":1`, `"clipsmt_backup":2`, 1)),
		"cut short":            good.Bytes()[:good.Len()/2],
		"checksum":             flipped,
		"run 1 is missing":     zipped(text[:strings.LastIndex(text, "{")]),
		"at line 2":            zipped(strings.Replace(text, `"key":"run"`, `"key":"../other"`, 1)),
	} {
		_, err := st.Restore(t.Context(), bytes.NewReader(data))
		refused(t, err, want)
		equal(t, "keys after "+want, len(testenv.RedisClient(t, url).Keys(t.Context(), "clipsmt:[{e]*").Val()), 0)
	}
}
