package dashboard

import (
	"slices"

	"github.com/clipsmt/clipsmt/internal/notice"
)

// A noticesView has a run's notices, the latest first.
type noticesView struct {
	Notices []notice.Notice
	// Damaged counts the flag's that cannot be read. Err is why none could be.
	Damaged int
	Err     error
}

func newNoticesView(log notice.Log, run int, err error) (v noticesView) {
	for _, entry := range slices.Backward(log) {
		if n := entry.Notice; entry.Damaged() {
			v.Damaged++
		} else if n.Run == run {
			n.Text = n.News()
			v.Notices = append(v.Notices, n)
		}
	}
	if log == nil {
		v.Err = err
	}
	return v
}
