package server

import (
	"context"
	"io"
	"log/slog"
	"testing"

	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// A queuedStream has all of its batches on their way before the first receipt.
type queuedStream struct {
	grpc.ServerStream
	batches   []*wire.Batch
	onReceipt func(*wire.Receipt)
}

func (*queuedStream) Context() context.Context { return context.Background() }

func (s *queuedStream) Recv() (b *wire.Batch, err error) {
	if len(s.batches) == 0 {
		return nil, io.EOF
	}
	b, s.batches = s.batches[0], s.batches[1:]
	return b, nil
}

func (s *queuedStream) Send(r *wire.Receipt) error {
	s.onReceipt(r)
	return nil
}

func TestABatchNeverOvertakesOneThatFailed(t *testing.T) {
	url := testenv.RealRedis(t).URL
	st, err := store.Open(url)
	testenv.OK(t, err)
	defer func() { _ = st.Close() }()
	run, err := st.Create(t.Context(), app.Spec("f"))
	testenv.OK(t, err)
	e := newEngine(slog.New(slog.DiscardHandler), nil)
	e.store.Store(st)
	batch := func(sequence uint64, dropped int64) *wire.Batch {
		return &wire.Batch{Run: &wire.RunID{Flag: "f", Number: 1, Salt: run.Salt}, Writer: "w", Sequence: sequence, Counters: map[string]int64{"dropped": dropped}}
	}

	// Redis is full for the first try of the first batch only.
	raw := testenv.RedisClient(t, url)
	testenv.OK(t, raw.ConfigSet(t.Context(), "maxmemory", "1").Err())
	for range 2 {
		testenv.OK(t, e.Write(&queuedStream{batches: []*wire.Batch{batch(1, 1), batch(2, 10)}, onReceipt: func(*wire.Receipt) {
			testenv.OK(t, raw.ConfigSet(t.Context(), "maxmemory", "0").Err())
		}}))
	}
	tally, err := st.Tally(t.Context(), "f", 0)
	testenv.OK(t, err)
	if got := tally.Counters.Dropped; got != 11 {
		t.Errorf("the batches added up to %d, want 11", got)
	}
}
