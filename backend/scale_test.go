package backend

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/hashicorp/vault/sdk/logical"
)

// populate stores n connections that share one token and a large CA bundle,
// and starts a mount that has loaded none.
func (r *rig) populate(n int, secretTTL string) {
	r.configure("seed", data{"secret_ttl": secretTTL, "lease": false, "ca_cert": strings.Repeat(certPEM+"\n", 4)})
	stored := r.contents()
	r.ok(logical.DeleteOperation, "config/seed", nil)
	for i := range n {
		r.put(fmt.Sprint(configPrefix, i), stored["config/seed"])
		r.put(fmt.Sprint(tokenPrefix, i), stored["token/seed"])
	}
	r.store.Ops.Store(0)
	r.restart()
}

// readAll reads each of n connections, and returns the heap that each then holds.
func (r *rig) readAll(n int) (requests []*logical.Request, bytesEach float64) {
	for i := range n {
		requests = append(requests, &logical.Request{Operation: logical.ReadOperation, Path: fmt.Sprint("creds/", i), MountPoint: "avinode/"})
	}
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	before := heap()
	for _, req := range requests {
		if resp, err := r.b.HandleRequest(context.Background(), req); err != nil || resp.IsError() {
			r.Fatalf("%v, %v", resp, err)
		}
	}
	return requests, (heap() - before) / float64(n)
}

func TestTenThousandConnections(t *testing.T) {
	run(t, func(r *rig) {
		r.populate(10000, "90d")
		r.equal("storage operations to mount", r.store.Ops.Load(), 0)
		if _, bytesEach := r.readAll(10000); bytesEach > 4<<10 {
			r.Errorf("%.0f bytes a connection", bytesEach)
		}
		r.tick()
		ops := r.store.Ops.Load()
		r.tick()
		r.equal("storage operations for a tick with nothing due", r.store.Ops.Load()-ops, 0)
		r.equal("requests", r.sim.Requests(), 1)
	})
}

func BenchmarkCachedRead(b *testing.B) {
	for _, tc := range []struct {
		n               int
		name, secretTTL string
	}{{1000, "connections", "90d"}, {10000, "connections", "90d"}, {1000, "with_a_reminder_due", "5d"}} {
		n := tc.n
		b.Run(fmt.Sprint(n, "_", tc.name), func(b *testing.B) {
			r := newRig(b)
			defer r.stop()
			r.populate(n, tc.secretTTL)
			requests, bytesEach := r.readAll(n)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				_, err := r.b.HandleRequest(context.Background(), requests[i%n])
				r.check(err)
			}
			b.ReportMetric(bytesEach, "B/connection")
		})
	}
}

func TestAColdScrapeReadsNoLedgerThatIsNotThere(t *testing.T) {
	run(t, func(r *rig) {
		r.populate(100, "90d")
		r.contains(r.read("metrics").message, `connection="99"`)
		r.equal("storage operations: three lists, and each config and token", r.store.Ops.Load(), 203)
	})
}
