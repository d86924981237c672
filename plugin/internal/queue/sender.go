package queue

import (
	"context"
	"errors"
	"fmt"
	"io"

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
}

// send sends a batch. One that follows a batch in flight must share its stream:
// if it were applied first, Redis would ignore the earlier one.
func (s *sender) send(b *wire.Batch, follows bool) (err error) {
	if conn := s.set.config.Conn(); !follows && (conn == nil || conn != s.conn) {
		if s.reset(); conn == nil {
			return child.ErrNotRunning
		}
		var ctx context.Context
		ctx, s.cancel = context.WithCancel(s.set.ctx)
		s.conn = conn
		s.stream, err = conn.Write(ctx)
	}
	if err == nil {
		err = s.stream.Send(b)
	}
	// The plugin ends a stream after a failure, whose receipt is still to be read.
	if follows && errors.Is(err, io.EOF) {
		return nil
	}
	return s.broken(err)
}

// receive returns the oldest batch's receipt. If that tells of a failure, it comes with an error.
func (s *sender) receive() (*wire.Receipt, error) {
	receipt, err := s.stream.Recv()
	switch {
	case err != nil:
		return nil, s.broken(err)
	case receipt.GetStatus() == wire.Receipt_APPLIED || receipt.GetStatus() == wire.Receipt_GONE:
		return receipt, nil
	default:
		s.reset()
		return receipt, errors.New(receipt.GetProblem())
	}
}

// exchange sends one batch, and waits for its receipt.
func (s *sender) exchange(b *wire.Batch) (*wire.Receipt, error) {
	if err := s.send(b, false); err != nil {
		return nil, err
	}
	return s.receive()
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
	s.conn, s.stream, s.cancel = nil, nil, nil
}
