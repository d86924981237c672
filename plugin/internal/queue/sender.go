package queue

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A sender sends batches over a stream that it opens as needed. After an error
// the stream is closed, and every batch without a receipt must be sent again.
type sender struct {
	set    *Set
	conn   *child.Conn
	stream grpc.BidiStreamingClient[wire.Batch, wire.Receipt]
	cancel context.CancelFunc
	// replies has room for one for each batch in flight, and for the stream's end.
	replies  chan reply
	receiver sync.WaitGroup
}

type reply struct {
	receipt *wire.Receipt
	err     error
}

// send sends a batch. One that follows a batch in flight must share its stream:
// if it were applied first, Redis would ignore the earlier one.
func (s *sender) send(b *wire.Batch, follows bool) (err error) {
	if conn := s.set.config.Conn(); !follows && (conn == nil || conn != s.conn) {
		if s.reset(); conn == nil {
			return child.ErrNotRunning
		}
		err = s.open(conn)
	}
	if err == nil {
		err = s.stream.Send(b)
	}
	// A plugin of format 1 ends the stream after a failed batch. Keep it, since that batch's receipt says why.
	if follows && errors.Is(err, io.EOF) {
		return nil
	}
	return s.broken(err)
}

func (s *sender) open(conn *child.Conn) (err error) {
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(s.set.ctx)
	if s.stream, err = conn.Write(ctx); err != nil {
		return err
	}
	s.conn, s.replies = conn, make(chan reply, maxInFlight+1)
	s.receiver.Go(func() {
		for r := (reply{}); r.err == nil; s.replies <- r {
			r.receipt, r.err = s.stream.Recv()
		}
	})
	return nil
}

// receive returns the oldest batch's receipt. If that tells of a failure, it comes with an
// error. It returns neither if it is interrupted first.
func (s *sender) receive(interrupt <-chan struct{}) (*wire.Receipt, error) {
	var r reply
	select {
	case r = <-s.replies:
	case <-interrupt:
		return nil, nil
	}
	switch {
	case r.err != nil:
		return nil, s.broken(r.err)
	case r.receipt.GetStatus() == wire.Receipt_APPLIED || r.receipt.GetStatus() == wire.Receipt_GONE:
		return r.receipt, nil
	default:
		s.reset()
		return r.receipt, errors.New(r.receipt.GetProblem())
	}
}

// exchange sends one batch, and waits for its receipt.
func (s *sender) exchange(b *wire.Batch) (*wire.Receipt, error) {
	if err := s.send(b, false); err != nil {
		return nil, err
	}
	return s.receive(nil)
}

func (s *sender) broken(err error) error {
	if err == nil {
		return nil
	}
	s.reset()
	return fmt.Errorf("%w: %s", child.ErrNotRunning, status.Convert(err).Message())
}

func (s *sender) reset() {
	if s.cancel != nil {
		s.cancel()
	}
	s.receiver.Wait()
	s.conn, s.stream, s.cancel, s.replies = nil, nil, nil, nil
}
