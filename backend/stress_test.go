package backend

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// Concurrent writes, deletes, reads, invalidations and ticks, with Clean in mid-flight on odd seeds.
func TestBackend_SurvivesEverythingAtOnce(t *testing.T) {
	t.Parallel()
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			run(t, func(r *fixture) {
				r.addSecret("post")
				r.sim.SetLatency(300 * time.Millisecond)
				faults := []http.Handler{nil, nil, nil, avinodetest.Down(), avinodetest.Reject(), avinodetest.Stall(), avinodetest.RateLimit(5 * time.Second), avinodetest.Respond(410, "")}
				var wg sync.WaitGroup
				for creds := range uint64(8) {
					wg.Go(func() {
						n := rand.New(rand.NewPCG(seed, creds))
						for range 60 {
							name := []string{"a", "b"}[n.IntN(2)]
							secret := []string{testSecret, otherSecret}[n.IntN(2)]
							limit := []time.Duration{time.Hour, time.Hour, 200 * time.Millisecond}[n.IntN(3)]
							time.Sleep(time.Duration(n.IntN(3)) * time.Second)
							switch n.IntN(18) {
							case 0, 1:
								r.doWithin(limit, update, "config/"+name, connectionData(data{"client_secret": secret, "token_ttl": "1m", "secret_ttl": fmt.Sprint(1+n.IntN(9), "d"), "verify_connection": n.IntN(2) == 0}))
							case 2:
								r.doWithin(limit, logical.DeleteOperation, []string{"config/", "webhooks/"}[n.IntN(2)]+name, nil)
							case 3:
								r.doWithin(limit, update, "webhooks/"+name, data{"url": fmt.Sprint(hookURL, n.IntN(2))})
							case 4:
								r.doWithin(limit, update, "webhooks/"+name+"/test", nil)
							case 5:
								r.b.InvalidateKey(context.Background(), []string{"config/", "webhook/", "token/"}[n.IntN(3)]+name)
							case 6:
								r.do(logical.RollbackOperation, "", nil)
							case 7:
								r.sim.SetFault(faults[n.IntN(len(faults))])
							case 8:
								if f := faults[n.IntN(len(faults))]; f == nil {
									r.hookFault.Store(nil)
								} else {
									r.hookFault.Store(&f)
								}
							case 9:
								r.store.Slow([]string{"token/", "config/", "reminder/", "webhook/"}[n.IntN(4)], time.Duration(n.IntN(5))*time.Second)
							case 10:
								r.doWithin(limit, update, []string{"refresh/", "check/"}[n.IntN(2)]+name, nil)
							case 11:
								r.doWithin(limit, logical.ReadOperation, []string{"metrics", "status", "webhooks/a"}[n.IntN(3)], nil)
							default:
								if got := r.doWithin(limit, logical.ReadOperation, "creds/"+name, nil); got.status == 200 {
									if time.Now().Add(got.lease.TTL).After(r.sim.Expiry(got.text("access_token"))) {
										r.Errorf("seed %d: the lease outlasts the token", seed)
									}
								} else if got.status == 500 && limit == time.Hour && seed%2 == 0 {
									r.Errorf("seed %d: %s", seed, got.message)
								}
							}
						}
					})
				}
				if seed%2 == 1 {
					time.Sleep(40 * time.Second) // while the callers are still busy
					r.stop()
					wg.Wait()
					return
				}
				wg.Wait()
				r.hookFault.Store(nil)
				r.store.Slow("", 0)
				time.Sleep(time.Hour)
				r.tick()
				synctest.Wait()
				all := r.contents()
				for key := range all {
					if p, name, _ := strings.Cut(key, "/"); (p == "token" || p == "reminder") && all["config/"+name] == "" {
						r.Errorf("seed %d: orphan %s", seed, key)
					}
				}
				for _, name := range []string{"a", "b"} {
					if got := r.do(logical.ReadOperation, "webhooks/"+name, nil); got.status == 200 && got.text("stopped_at") == "" && got.data["pending"] != 0.0 {
						r.Errorf("seed %d: still pending: %v", seed, got.data)
					}
				}
			})
		})
	}
}
