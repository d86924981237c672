package ofrepserver

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
)

// BenchmarkTrack measures acknowledged requests through the handler, the plugin
// and Redis, without the HTTP connection.
func BenchmarkTrack(b *testing.B) {
	f := startFile(b, app.Spec("f"))
	f.one("f", unit("u"))
	for _, callers := range []int{1, 256} {
		b.Run(fmt.Sprint("callers=", callers), func(b *testing.B) {
			var sent atomic.Int64
			var group sync.WaitGroup
			for range callers {
				group.Go(func() {
					for sent.Add(1) <= int64(b.N) {
						if w := f.post("/v1/track", `{"event": "purchase", "context": {"targetingKey": "u"}}`); w.Code != http.StatusOK {
							b.Error(w.Body)
							return
						}
					}
				})
			}
			group.Wait()
		})
	}
}
