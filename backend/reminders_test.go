package backend

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/helper/consts"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestReminders_AYearForAConnectionThatNobodyReads(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "100d"})
		r.addSecret("post")
		var got []string
		events := 0
		for today := range 365 {
			switch today {
			case 88: // The receiver is down for three days.
				r.hookFault.Store(new(avinodetest.Down()))
			case 91:
				r.hookFault.Store(nil)
			case 110:
				r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "250d"})
				r.write("config/a", data{"rotate_after": 0})
				assert.Empty(r, r.read("config/a").warnings, "warnings after rotation")
			}
			r.restart()
			for range 4 {
				if sealed := today >= 340 && today < 355; !sealed {
					r.tick()
				}
				time.Sleep(oneDay / 4)
			}
			if stages := types(r.received.take()); stages != "" {
				got = append(got, fmt.Sprint(today, " ", stages))
			}
			events += strings.Count(types(r.events.take()), "reminder")
		}
		assert.Equal(r, strings.Join([]string{
			"45 connection_unused", "76 rotation_due_soon", "83 rotation_due_soon",
			"91 rotation_overdue", // late, and in place of day 89's
			"93 rotation_overdue", "97 rotation_overdue", "99 rotation_overdue", "100 secret_expired", "107 secret_expired",
			"155 connection_unused",
			"355 rotation_due_soon", // of days 346 and 353, only the latest
			"359 rotation_due_soon", "360 secret_expired",
		}, "\n"), strings.Join(got, "\n"), "webhook")
		assert.Equal(r, len(got)+1, events, "events, day 89's included")
		assert.Equal(r, events, strings.Count(r.takeLog(), " stage="), "log lines")
	})
}

func TestReminders_RejectionAndRecoveryAreEachSentOnce(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"verify_connection": false})
		for _, step := range []struct {
			fault http.Handler
			want  string
		}{
			{avinodetest.Reject(), "credentials_rejected"}, {avinodetest.Down(), ""}, {avinodetest.Reject(), ""},
			{nil, "credentials_working"}, {nil, ""}, {avinodetest.Reject(), "credentials_rejected"},
		} {
			r.sim.SetFault(step.fault)
			r.do(update, "check/a", nil)
			synctest.Wait()
			assert.Equal(r, step.want, types(r.received.take()))
			time.Sleep(time.Hour)
			r.restart()
			r.tick()
		}
	})
}

func TestReminders_AGatewaysSignInPageIsNoRejection(t *testing.T) {
	for _, status := range []int{401, 403} {
		t.Run(http.StatusText(status), func(t *testing.T) {
			run(t, func(r *fixture) {
				r.write("webhooks/w", data{"url": hookURL})
				r.configure("a", data{"verify_connection": false})
				r.sim.SetFault(avinodetest.Respond(status, "<html><title>Sign in</title></html>"))
				r.contains(r.do("read", "creds/a", nil).message, "answer is not usable")

				r.sim.SetFault(nil)
				time.Sleep(2 * time.Second) // past the first back-off of a passing failure
				assert.NotEmpty(r, r.token("a"))
				r.tick()
				assert.Empty(r, r.received.take())
			})
		})
	}
}

func TestReminders_ARecoveryNoticeAsksForNothing(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", nil)
		for _, fault := range []http.Handler{avinodetest.Reject(), nil} {
			r.sim.SetFault(fault)
			r.write("check/a", nil)
			synctest.Wait()
		}
		received := r.received.take()
		r.contains(received[0].Data.Action, "See avinode/status/a")
		recovery := received[1].Data
		r.contains(recovery.Summary, "nothing to do")
		assert.Empty(r, recovery.Action+recovery.Command, "action and command")
	})
}

func TestReminders_SayWhatToDoOnEveryChannel(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "5d", "description": "Charter desk, ask ops@example.com"})
		synctest.Wait()
		m := r.received.take()[0]
		assert.Equal(r, "2000-01-06T00:00:00Z", timestamp(m.Data.Deadline))
		for _, text := range []string{
			r.read("creds/a").warnings, r.read("config/a").warnings, r.read("status/a").warnings,
			fmt.Sprint(m.Data), fmt.Sprint(r.events.take()), r.takeLog(),
		} {
			r.contains(text, `connection "a"`, "by 2000-01-06 00:00 UTC", "Charter desk, ask ops@example.com", "click New Secret", "vault write avinode/rotate/a client_secret=@")
		}
	})
}

func TestReminders_ASlowReceiverDelaysNothingElse(t *testing.T) {
	run(t, func(r *fixture) {
		began := time.Now()
		r.write("webhooks/slow", data{"url": "https://hang.test"})
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "1d"})
		r.configure("b", data{"secret_ttl": "1d"})
		r.tick()
		assert.Len(r, r.received.take(), 2)
		r.has(r.read("webhooks/slow"), data{"pending": 2, "delivered": 0})
		r.ok(logical.DeleteOperation, "config/a", nil)
		r.ok(logical.DeleteOperation, "webhooks/slow", nil)
		assert.Zero(r, time.Since(began), "time taken")
	})
}

func TestReminders_RetriesShareAnIDAndTheDeliveryLogIsSavedLater(t *testing.T) {
	run(t, func(r *fixture) {
		var tried recorder[string]
		r.hookFault.Store(new(http.Handler(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			tried.add(req.Header.Get("webhook-id"))
			w.WriteHeader(http.StatusTooManyRequests)
		}))))
		r.configure("a", data{"secret_ttl": "1d"})
		r.write("webhooks/w", data{"url": hookURL})
		synctest.Wait()
		r.hookFault.Store(nil)
		r.store.Failing.Store(new(reminderPrefix))
		time.Sleep(time.Second)
		r.tick()
		assert.Equal(r, []string{r.received.take()[0].ID}, tried.take(), "ID")
		r.contains(r.takeLog(), "would repeat a reminder")
		r.tick()
		r.store.Failing.Store(nil)
		r.tick()
		r.restart()
		r.tick()
		assert.Empty(r, r.received.take(), "repeats")
	})
}

func TestStandby_ForwardsRequestsAndSendsNoReminders(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "20d"})
		synctest.Wait()
		time.Sleep(30 * oneDay) // past the expiry, so that a reminder is due
		r.stop()
		r.system.ReplicationStateVal = consts.ReplicationPerformanceStandby
		r.start()
		ops := r.store.Ops.Load()
		r.tick()
		r.fails(500, logical.ReadOperation, "creds/a", nil, logical.ErrReadOnly.Error())
		assert.Equal(r, ops, r.store.Ops.Load(), "storage operations")

		r.system.ReplicationStateVal = consts.ReplicationPerformanceSecondary
		time.Sleep(time.Second)
		r.token("a")
		r.tick()
		for _, path := range []string{"config/a", "rotate/a", "webhooks/w"} {
			r.fails(500, update, path, nil, logical.ErrReadOnly.Error())
		}
		assert.Empty(r, r.received.take())
		assert.Zero(r, strings.Count(r.takeLog(), " stage="), "reminders in the log")
	})
}

func TestReminders_AnUnsavedRejectionBringsNoRecoveryNotice(t *testing.T) {
	for name, recoveredBetween := range map[string]bool{
		"after one rejection":                     false,
		"after a recovery that was not delivered": true,
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				check := func(fault http.Handler) {
					time.Sleep(time.Hour)
					r.sim.SetFault(fault)
					r.write("check/a", nil)
					synctest.Wait()
				}
				r.write("webhooks/w", data{"url": hookURL})
				r.configure("a", nil)
				if recoveredBetween { // The stored success is later than the rejection that was told.
					check(avinodetest.Reject())
					r.hookFault.Store(new(avinodetest.Down()))
					check(nil)
				}
				r.store.Failing.Store(new(tokenPrefix))
				check(avinodetest.Reject())
				assert.Equal(r, "credentials_rejected", types(r.received.take()), "before the restart")
				r.restart()
				r.store.Failing.Store(nil)
				r.hookFault.Store(nil)
				r.tick()
				assert.Empty(r, types(r.received.take()), "while Avinode refuses")
				check(nil)
				assert.Equal(r, "credentials_working", types(r.received.take()), "once it accepts")
			})
		})
	}
}

func TestReminders_ARequestWithNoMountPointKeepsThePath(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.sim.SetLatency(time.Second)
		wait := start(func() { r.configure("a", data{"secret_ttl": "1d"}) })
		_, err := r.b.HandleRequest(context.Background(), &logical.Request{Operation: logical.HelpOperation, Path: "metrics"})
		r.check(err)
		wait()
		synctest.Wait()
		assert.Equal(r, "avinode/", r.received.take()[0].Data.Mount)
	})
}

func TestReminders_NameAMountThatHasMoved(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "15d"})
		time.Sleep(2 * oneDay)
		_, err := r.b.HandleRequest(context.Background(), &logical.Request{Operation: logical.RollbackOperation, MountPoint: "moved/", Storage: r.store})
		r.check(err)
		synctest.Wait()
		assert.Equal(r, "moved/", r.received.take()[0].Data.Mount)
	})
}

func TestReminders_ASecondOneWaitsForNoTick(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "50d"})
		time.Sleep(46 * oneDay) // The secret is due soon, and the connection has been unused for 45 days.
		r.tick()
		assert.Equal(r, "rotation_due_soon connection_unused", types(r.received.take()))
	})
}

// A recovery notice is about the credentials in use, so none goes out once untried ones replace them.
func TestReminders_NoRecoveryNoticeForUntriedCredentials(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", nil)
		r.sim.SetFault(avinodetest.Reject())
		r.write("check/a", nil)
		synctest.Wait()
		assert.Equal(r, "credentials_rejected", types(r.received.take()))
		r.hookFault.Store(new(avinodetest.Down()))
		r.sim.SetFault(nil)
		r.write("check/a", nil)
		synctest.Wait()
		r.write("config/a", data{"client_secret": "mistyped", "verify_connection": false})
		r.hookFault.Store(nil)
		time.Sleep(time.Minute)
		r.tick()
		assert.Empty(r, types(r.received.take()), "received while the secret is wrong")
	})
}

// Saves of tokens that hang do not hold up the reminders of the next tick.
func TestReminders_AreNotDelayedBySavesThatHang(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.store.Failing.Store(new(tokenPrefix))
		for i := range 200 {
			r.configure(fmt.Sprint("c", i), nil)
		}
		r.configure("a", data{"secret_ttl": "14d30s"})
		r.store.Slow(tokenPrefix, time.Hour)
		r.store.Failing.Store(nil)
		for range 5 {
			r.tick()
			time.Sleep(time.Minute)
		}
		assert.Equal(r, "rotation_due_soon", types(r.received.take()), "received after 5 ticks")
	})
}

// When a retired secret comes back, whoever saw it rotated out hears again that it is about to expire.
func TestReminders_ARetiredSecretThatComesBackIsAnnouncedAgain(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", data{"secret_ttl": "30d"})
		r.addSecret("post")
		time.Sleep(29 * oneDay) // to the last reminder before the expiry
		r.tick()
		assert.Equal(r, "rotation_due_soon", types(r.received.take()), "the last reminder")
		r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "90d"})
		time.Sleep(time.Hour)
		r.tick()
		r.configure("a", data{"secret_ttl": "30d"}) // A reconciler, whose warnings nobody reads.
		for range 22 {
			time.Sleep(time.Hour)
			r.tick()
		}
		assert.Equal(r, "rotation_due_soon", types(r.received.take()), "received before it expires")
	})
}

func TestReminders_OneThatIsDueAgainIsANewOne(t *testing.T) {
	for name, awayAndBack := range map[string][2]data{
		"the expiry moves":    {{"secret_ttl": "300d"}, {"secret_ttl": "30d"}},
		"the age limit moves": {{"rotate_after": "300d"}, {"rotate_after": "5d"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.write("webhooks/w", data{"url": hookURL})
				r.configure("a", data{"secret_ttl": "30d", "rotate_after": "5d"})
				synctest.Wait()
				first := r.received.take()[0]
				r.write("config/a", data{"description": "desk"})
				r.tick()
				assert.Empty(r, r.received.take(), "received after another change")
				r.hookFault.Store(new(avinodetest.Down()))
				r.write("config/a", awayAndBack[0])
				r.write("config/a", awayAndBack[1])
				synctest.Wait()
				r.hookFault.Store(nil)
				r.restart()
				r.tick()
				again := r.received.take()
				assert.Equal(r, "rotation_due_soon", types(again), "received")
				assert.NotEqual(r, first.ID, again[0].ID, "a receiver would drop it as a repeat")
			})
		})
	}
}

// lingering takes a second to notice that it is no longer wanted.
func lingering(ctx context.Context) {
	<-ctx.Done()
	time.Sleep(time.Second)
}

// lingeringStorage is storage whose writes or lists under a prefix are lingering.
type lingeringStorage struct {
	logical.Storage
	put, list string
}

func (s lingeringStorage) Put(ctx context.Context, e *logical.StorageEntry) error {
	if e.Key == s.put {
		lingering(ctx)
	}
	return s.Storage.Put(ctx, e)
}

func (s lingeringStorage) List(ctx context.Context, prefix string) ([]string, error) {
	if prefix == s.list {
		lingering(ctx)
	}
	return s.Storage.List(ctx, prefix)
}

func TestClean_WaitsForEachKindOfWork(t *testing.T) {
	linger := http.Handler(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) { lingering(req.Context()) }))
	for name, begin := range map[string]func(*fixture){
		"a token request": func(r *fixture) {
			r.sim.SetFault(linger)
			r.doWithin(time.Second, update, "refresh/a", nil)
		},
		"a delivery": func(r *fixture) {
			r.hookFault.Store(&linger)
			r.write("config/a", data{"secret_ttl": "1d"})
		},
		"the log's delivery log": func(r *fixture) {
			r.ok(logical.DeleteOperation, "webhooks/w", nil)
			r.b.mount.Storage = lingeringStorage{Storage: r.store, put: "reminder/a"}
			r.write("config/a", data{"secret_ttl": "1d"})
		},
		"a webhook's cooldown": func(r *fixture) {
			r.b.mount.Storage = lingeringStorage{Storage: r.store, put: "webhook/w"}
			r.hookFault.Store(new(avinodetest.RateLimit(time.Minute)))
			r.write("config/a", data{"secret_ttl": "1d"})
		},
		"a tick": func(r *fixture) {
			r.restart()
			r.b.mount.Storage = lingeringStorage{Storage: r.store, list: webhookPrefix}
			r.tick()
		},
		"a sweep": func(r *fixture) {
			r.restart()
			r.b.mount.Storage = lingeringStorage{Storage: r.store, list: tokenPrefix}
			r.tick()
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.write("webhooks/w", data{"url": hookURL})
				synctest.Wait()
				begin(r)
				synctest.Wait()
				began := time.Now()
				r.stop()
				assert.Equal(r, time.Second, time.Since(began), "time to end "+name)
			})
		})
	}
}

func TestReminders_AnExpiryHasItsOwnDateAfterTheAgeLimit(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "10d", "rotate_after": "5d"})
		time.Sleep(10 * oneDay)
		r.contains(r.read("config/a").warnings, "expired on 2000-01-11")
	})
}

func TestReminders_TheActionNamesWhereToLogIn(t *testing.T) {
	for site, settings := range map[string]data{
		"sandbox":       {"base_url": ""},
		"production":    {"base_url": "", "environment": "production"},
		"sim.test:8443": {"base_url": "sim.test:8443", "environment": "production"},
	} {
		t.Run(site, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.write("webhooks/w", data{"url": hookURL})
				r.configure("a", unverified(settings))
				warnings := r.write("config/a", data{"secret_ttl": "5d"}).warnings
				r.tick()
				sent := r.received.take()
				require.Len(r, sent, 1)
				where := "in Avinode (" + site + "), open Company"
				r.contains(warnings, where)
				r.contains(sent[0].Data.Action, where)
				assert.Equal(r, `Avinode connection "a" at avinode: rotate the client secret by 2000-01-06 00:00 UTC, when it expires.`, sent[0].Data.Summary)

				time.Sleep(50 * oneDay) // It has expired, and is unused.
				assert.Equal(r, 2, strings.Count(r.read("config/a").warnings, where))
				r.sim.SetFault(avinodetest.Reject())
				r.contains(r.write("check/a", nil).text("token_detail"), where)
				assert.Equal(r, 3, strings.Count(r.read("config/a").warnings, where), "with the rejection")
			})
		})
	}
}
