package connection

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mounttest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

const secret, nextSecret = "Zq7w4X9kLm3pRv8", "Ub2Wd4Xf6Yh8Aj1Ck3"

// fixture is a Manager with Avinode and storage in memory.
type fixture struct {
	*testing.T
	*Manager
	sim  *avinodetest.Simulator
	disk *mounttest.Disk

	mu    sync.Mutex
	calls []string // of the hooks
}

func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		r := &fixture{T: t, disk: &mounttest.Disk{}, sim: avinodetest.New()}
		for _, s := range []string{secret, nextSecret} {
			r.sim.AddClient(avinodetest.Client{ID: "id", Secret: s, Method: "client_secret_post"})
		}
		r.Manager = NewManager(mounttest.New(t, r.disk, r.sim), Hooks{
			Open:           func(context.Context, string) error { return nil },
			Delete:         func(context.Context, string) error { r.note("forget"); return nil },
			Emit:           func(e Event, _, _ string, _ ...string) { r.note(string(e)) },
			ObserveLatency: func(string, time.Duration) {},
		})
		defer r.Close()
		r.set("client_id=id", "client_secret="+secret, "auth_method=post", "base_url=sim.test")
		test(r)
	})
}

func (r *fixture) note(call string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, call)
}

// set writes connection a.
func (r *fixture) set(pairs ...string) {
	r.Helper()
	_, err := r.Write(r.Context(), "a", mounttest.Form(pairs...), store.CreateOrUpdate)
	require.NoError(r, err)
}

func (r *fixture) token() *Creds {
	r.Helper()
	creds, err := r.Token(r.Context(), "a", Caller{}, mounttest.Form())
	require.NoError(r, err)
	return creds
}

func TestManager_OnlyNewCredentialsBringANewToken(t *testing.T) {
	run(t, func(r *fixture) {
		first := r.token().Value
		r.set("min_ttl=10m", "api_token=x")
		assert.Equal(r, int64(25*60), r.token().TTL, "lease")
		r.Invalidate("a")
		assert.Equal(r, first, r.token().Value)
		r.set("client_secret=" + nextSecret)
		assert.NotEqual(r, first, r.token().Value, "same token")
		_, err := r.Delete(r.Context(), "a")
		assert.NoError(r, err, "delete")
		assert.Equal(r, []string{"token-issue", "config-write", "config-write", "token-issue", "config-write", "rotate", "forget", "config-delete"}, r.calls)
		_, err = r.Token(r.Context(), "a", Caller{}, mounttest.Form())
		assert.Equal(r, store.ErrMissing, err, "read")
	})
}

func TestManager_WritesToOneConnectionRunInOrder(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetLatency(time.Second)
		var wg sync.WaitGroup
		wg.Go(func() { r.set("client_secret=" + nextSecret) })
		synctest.Wait()
		r.set("lease=false")
		wg.Wait()
		cfg := r.token().Config
		assert.Equal(r, nextSecret, cfg.ClientSecret)
		assert.False(r, cfg.Lease)
	})
}

func TestManager_DeleteWaitsForASaveUnderWay(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(time.Hour)
		r.disk.Failing.Store(new(TokenPrefix))
		r.token()
		time.Sleep(2 * time.Hour)
		r.disk.Failing.Store(nil)
		r.disk.Slow(TokenPrefix, time.Second)
		r.SaveSoon()
		synctest.Wait()
		time.AfterFunc(time.Millisecond, func() { // It meets the closed cache, and must wait without spinning.
			_, err := r.Token(r.Context(), "a", Caller{}, mounttest.Form())
			assert.Equal(r, store.ErrMissing, err, "a read meanwhile")
		})
		_, err := r.Delete(r.Context(), "a")
		require.NoError(r, err)
		time.Sleep(time.Minute)
		assert.Empty(r, r.disk.Keys())
	})
}

func TestManager_ADeleteSaysWhatItLeft(t *testing.T) {
	run(t, func(r *fixture) {
		r.flush(r.Context())
		r.disk.Failing.Store(new(TokenPrefix))
		warnings, err := r.Delete(r.Context(), "a")
		require.NoError(r, err)
		assert.Len(r, warnings, 1)
		assert.Equal(r, []string{"token/a"}, r.disk.Keys())
		r.flush(r.Context())
		r.disk.Failing.Store(nil)
		r.flush(r.Context())
		assert.Empty(r, r.disk.Keys(), "storage once it works again")
	})
}

func TestManager_FailedWritesCostReadersNothing(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetLatency(7 * time.Second)
		time.Sleep(time.Hour)
		end := time.Now().Add(2 * time.Hour)
		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() {
			for time.Now().Before(end) {
				_, _, err := r.Rotate(r.Context(), "a", mounttest.Form("client_secret=mistyped"))
				assert.True(r, errors.As(err, new(input.ValidationError)), "refused")
			}
		})
		time.Sleep(time.Second)
		began := time.Now()
		r.token()
		assert.Equal(r, 7*time.Second, time.Since(began), "a cold read's time")
		for ; time.Now().Before(end); time.Sleep(10 * time.Second) {
			creds := r.token()
			require.True(r, creds.Hit)
			require.Nil(r, creds.Warnings)
		}
	})
}

func TestManager_OnlyAFieldInUseDropsTheToken(t *testing.T) {
	run(t, func(r *fixture) {
		first := r.token().Value
		r.set("jwt_algorithm=HS512", "jwt_audience=other")
		r.Invalidate("a")
		assert.Equal(r, first, r.token().Value, "token by post")
		r.sim.AddClient(avinodetest.Client{ID: "id", Secret: secret, Method: "client_secret_jwt"})
		r.set("auth_method=jwt", "jwt_audience=")
		r.set("jwt_algorithm=HS384")
		assert.Equal(r, 3, r.sim.Requests())
	})
}

func TestManager_AnInvalidationDuringAWriteLeavesAWorkingConnection(t *testing.T) {
	for name, change := range map[string]string{
		"a setting":  "lease=false",
		"the secret": "client_secret=" + nextSecret,
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				var once atomic.Bool
				r.mount.Now = func() time.Time { // A write asks the time once it has the old config.
					if !once.Swap(true) {
						r.Invalidate("a")
					}
					return time.Now()
				}
				r.set(change)
				_, err := r.Peek("a").cache.Probe(r.Context())
				assert.NoError(r, err, "error")
			})
		})
	}
}

func TestManager_AReadOfAClosedCacheEndsWithItsRequest(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(time.Hour)
		r.Peek("a").cache.Close()
		ctx, cancel := context.WithCancel(r.Context())
		cancel()
		_, err := r.Token(ctx, "a", Caller{}, mounttest.Form())
		assert.Equal(r, context.Canceled, err, "error")
	})
}

func TestManager_ADeleteWaitsForAWrite(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetLatency(time.Second)
		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() { r.set("client_secret=" + nextSecret) })
		synctest.Wait()
		_, err := r.Delete(r.Context(), "a")
		require.NoError(r, err)
		time.Sleep(time.Minute)
		assert.Empty(r, r.disk.Keys())
	})
}

func TestManager_AnUntriedSecretEndsNoRejection(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetFault(avinodetest.Reject())
		_, _, _ = r.Check(r.Context(), "a", mounttest.Form())
		r.set("client_secret="+nextSecret, "verify_connection=false")
		assert.True(r, r.Peek("a").ReminderState().RejectedSince.Equal(time.Now()), "rejected since")
	})
}

func TestManager_ASweepKeepsAnExistingConnectionsToken(t *testing.T) {
	run(t, func(r *fixture) {
		assert.NoError(r, r.deleteTokenIfOrphaned(r.Context(), "a"), "error")
		r.Invalidate("a")
		r.flush(r.Context())
		assert.Equal(r, []string{"config/a", "token/a"}, r.disk.Keys(), "storage")
		assert.Empty(r, r.Loaded(), "connections loaded for it")
	})
}

func TestTextCache_FormatsATokenOnce(t *testing.T) {
	run(t, func(r *fixture) {
		token := r.token().Token
		texts := &r.Peek("a").textCache
		first := texts.forToken(token)
		assert.Same(r, first, texts.forToken(token))
	})
}
