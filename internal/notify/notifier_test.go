package notify

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mounttest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

// fixture is a Notifier whose connections' secrets expire in a day. Its receivers
// are one handler.
type fixture struct {
	*testing.T
	*Notifier
	disk  *mounttest.Disk
	state reminder.ConnectionState

	mu      sync.Mutex
	handler http.Handler
	tries   []string // the path of each request
}

func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		now := time.Now()
		r := &fixture{T: t, disk: &mounttest.Disk{}, handler: avinodetest.Respond(200, ""), state: reminder.ConnectionState{
			LastUsed: now, Secret: reminder.Secret{ExpiresAt: now.Add(24 * time.Hour), RemindBefore: 48 * time.Hour},
		}}
		r.start()
		defer func() { r.Close() }()
		test(r)
	})
}

func (r *fixture) start() {
	r.Notifier = New(mounttest.New(r.T, r.disk, r), Source{
		State:  func(string) (reminder.ConnectionState, bool) { return r.state, true },
		Active: func() bool { return true },
		Log:    func(string, reminder.Reminder) {},
	})
}

func (r *fixture) restart() {
	r.Close()
	r.start()
}

func (r *fixture) RoundTrip(req *http.Request) (*http.Response, error) {
	r.mu.Lock()
	handler := r.handler
	r.tries = append(r.tries, req.URL.Path)
	r.mu.Unlock()
	rec := httptest.NewRecorder()
	handler.ServeHTTP(rec, req)
	return rec.Result(), req.Context().Err()
}

func (r *fixture) answer(h http.Handler) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handler = h
}

// tried returns the requests since it was last called.
func (r *fixture) tried() (tries []string) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	tries = r.tries
	r.tries = nil
	return tries
}

func (r *fixture) check(err error) {
	r.Helper()
	require.NoError(r, err)
}

func (r *fixture) write(pairs ...string) {
	r.Helper()
	_, err := r.WriteWebhook(r.Context(), "w", mounttest.Form(pairs...), store.CreateOrUpdate)
	r.check(err)
}

func (r *fixture) remind(names ...string) {
	for _, name := range names {
		r.check(r.DeliveryLogs.Open(r.Context(), name))
		r.Remind(name)
	}
	synctest.Wait()
}

func (r *fixture) loadWebhooks() {
	_, err := r.Webhooks.All(r.Context())
	r.check(err)
}

func TestNotifier_AWebhookThatIsRewrittenOrDeletedSendsNoMore(t *testing.T) {
	for name, end := range map[string]func(*fixture){
		"rewritten": func(r *fixture) { r.write("url=https://hook.test/new") },
		"deleted":   func(r *fixture) { r.check(r.DeleteWebhook(r.Context(), "w")) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.answer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }))
				r.write("url=https://hook.test/old")
				r.remind("a", "b", "c")
				end(r)
				time.Sleep(time.Minute)
				assert.Equal(r, []string{"/old"}, r.tried(), "requests")
			})
		})
	}
}

func TestDeliveryLog_IsNotSavedAfterItsConnectionIsDeleted(t *testing.T) {
	run(t, func(r *fixture) {
		r.answer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }))
		r.write("url=https://hook.test/w")
		r.remind("delivering")
		r.disk.Slow(DeliveryLogPrefix, time.Second)
		r.remind("saving")
		r.check(r.DeliveryLogs.Delete(r.Context(), "delivering"))
		r.check(r.DeliveryLogs.Delete(r.Context(), "saving"))
		time.Sleep(time.Minute)
		assert.Equal(r, []string{"webhook/w"}, r.disk.Keys(), "storage")
	})
}

func TestDeliveryLog_KeepsWebhooksThatAreNotYetLoaded(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("url=https://hook.test/w")
		r.remind("a")
		r.restart()
		r.state.RejectedSince = time.Now()
		r.remind("a") // Only the log hears it, and saves the delivery log.
		r.restart()
		r.loadWebhooks()
		r.remind("a")
		assert.Equal(r, []string{"/w", "/w"}, r.tried(), "requests: the expiry once, and the rejection")
	})
}

func TestNotifier_HangingStorageHoldsUpTheNextReminderOnlyBriefly(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("url=https://hook.test/w")
		r.disk.Slow(DeliveryLogPrefix, time.Hour)
		r.remind(names(100)...)
		time.Sleep(10 * time.Second)
		assert.Len(r, r.tried(), 100, "requests")
	})
}

func TestNotifier_AHangingSaveDoesNotLengthenACooldown(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("url=https://hook.test/w")
		r.disk.Slow(WebhookPrefix, time.Minute)
		r.answer(avinodetest.RateLimit(time.Second))
		r.remind("a")
		r.answer(avinodetest.Respond(200, ""))
		time.Sleep(time.Second)
		assert.Equal(r, int64(1), r.stats().Delivered)
	})
}

func TestNotifier_AStopIsStoredAtOnceAndOnlyOnce(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("url=https://hook.test/w")
		r.answer(avinodetest.Respond(410, ""))
		r.remind("a")
		writes := r.disk.Writes.Load()
		r.ticks(3*time.Minute, "a")
		assert.Zero(r, r.disk.Writes.Load()-writes, "further writes")
		r.restart()
		r.loadWebhooks()
		assert.NotZero(r, r.stats().StoppedAt)
	})
}
