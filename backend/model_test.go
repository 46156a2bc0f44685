package backend

import (
	"flag"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"pgregory.net/rapid"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// maxLatency is also how much sooner than the simulator the plugin can count a
// token as expired.
const maxLatency = 3 * time.Second

// model is what promises 1 to 4 and 6 let a client of one connection rely on.
type model struct {
	*rig
	secret   string          // in use; empty if there is no connection
	tokenTTL int             // as last written
	held     string          // a token that the connection is known to hold
	seen     map[string]bool // every token served; true once its credentials are gone
	quiet    time.Time       // no request may come before this
	trying   bool            // new credentials, which are tried at once
	// ahead is how far the wall clock has jumped forwards, each jump making
	// tokens look older than they are.
	ahead   time.Duration
	unsaved bool // a save may have failed since the last restart

	announced map[string]bool // each reminder that arrived: its type and deadline

	mu sync.Mutex // for what readers and the simulator touch
}

// TestModel runs with a fixed seed. Try others with -rapid.seed and -rapid.checks.
// The seed fixes the steps but not jitter or scheduling, so a failure that rapid
// calls flaky is still a failure.
func TestModel(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "1")
		_ = flag.Set("rapid.checks", "1500")
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			m := &model{rig: newRig(t), seen: map[string]bool{}, announced: map[string]bool{}}
			defer m.stop()
			m.addSecret("post")
			m.configure("a", data{"token_ttl": 60})
			m.secret = testSecret
			m.tokenTTL = 60
			m.write("webhooks/w", data{"url": hookURL})
			t.Repeat(map[string]func(*rapid.T){
				"": m.invariants, "read": m.reads, "read again": m.reads, "refresh": m.refresh, "write": m.writeUnderReads, "delete": m.remove,
				"wait": m.wait, "jump": m.clockJump, "upstream": m.upstream, "storage": m.storageFault, "restart": m.restarts,
				"receiver": m.receiverFault, "settle": m.settle,
			})
		})
	})
}

func (m *model) invariants(t *rapid.T) {
	synctest.Wait()
	if n := m.sim.MaxInFlight(); n > 1 {
		t.Fatalf("promise 2: %d requests in flight with one secret", n)
	}
	switch got := m.do(logical.ReadOperation, "config/a", nil); {
	case m.secret == "" && got.status == 404:
	case m.secret == "" || got.text("token_ttl") != fmt.Sprint(m.tokenTTL) || m.b.connections.Peek("a").Config.ClientSecret != m.secret:
		t.Fatalf("promise 4: read %+v, want token_ttl %d", got, m.tokenTTL)
	}
}

// serve makes one request for a token and holds the answer to the promises.
func (m *model) serve(op logical.Operation, path string, body data) {
	m.mu.Lock()
	live := m.held != "" && time.Until(m.sim.Expiry(m.held)) >= 2*time.Second+m.ahead+maxLatency
	m.mu.Unlock()
	began := time.Now()
	got := m.do(op, path, body)
	took := time.Since(began)
	isRead := op == logical.ReadOperation
	if isRead && live && (got.status != 200 || took > 2*time.Second) || took > 15*time.Second {
		m.Errorf("promise 3: %d %s after %s", got.status, got.message, took)
	}
	if got.status != 200 {
		if got.status != 429 && got.status != 502 && (got.status != 400 || m.secret != "") {
			m.Errorf("status %d: %s", got.status, got.message)
		}
		return
	}
	token := got.text("access_token")
	left := time.Until(m.sim.Expiry(token))
	if left < 2*time.Second || got.lease.TTL < time.Second || got.lease.TTL >= left || got.data["expires_in"].(float64) > left.Seconds() {
		m.Errorf("promise 1: %s left, lease %s, expires_in %v", left, got.lease.TTL, got.data["expires_in"])
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.seen[token] || m.secret == "" {
		m.Errorf("promise 4: served a token of credentials that are gone")
	}
	m.held = token
	m.seen[token] = false
}

func (m *model) reads(t *rapid.T) {
	readers := rapid.IntRange(1, 5).Draw(t, "readers")
	before := m.sim.Requests()
	var wg sync.WaitGroup
	if rapid.Bool().Draw(t, "one gives up") {
		wg.Go(func() { m.doWithin(100*time.Millisecond, logical.ReadOperation, "creds/a", nil) })
	}
	for range readers {
		wg.Go(func() { m.serve(logical.ReadOperation, "creds/a", nil) })
	}
	wg.Wait()
	if n := m.sim.Requests() - before; n > 1 {
		t.Fatalf("promise 2: %d readers caused %d requests", readers, n)
	}
}

func (m *model) refresh(t *rapid.T) {
	m.serve(update, "refresh/a", data{"token_id": rapid.SampledFrom([]string{"", "0123456789abcdef"}).Draw(t, "id")})
}

func (m *model) writeUnderReads(t *rapid.T) {
	secret := rapid.SampledFrom([]string{testSecret, otherSecret, "mistyped-0123456789"}).Draw(t, "secret")
	ttl := rapid.SampledFrom([]int{60, 300}).Draw(t, "ttl")
	verify := rapid.Bool().Draw(t, "verify")
	if m.secret != "" && verify {
		// A read that overlaps the write may see either side of it.
		start(func() { m.serve(logical.ReadOperation, "creds/a", nil) })
		defer time.Sleep(15 * time.Second)
	}
	m.mu.Lock()
	old := map[string]bool{}
	m.trying = secret != m.secret
	for token := range m.seen {
		old[token] = true
	}
	m.mu.Unlock()
	patience := rapid.SampledFrom([]time.Duration{time.Hour, time.Hour, 100 * time.Millisecond}).Draw(t, "patience")
	got := m.doWithin(patience, update, "config/a", connectionData(data{"client_secret": secret, "token_ttl": ttl, "verify_connection": verify, "secret_ttl": 100}))
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trying = false
	switch {
	case got.status != 200:
	case secret != m.secret:
		m.held = ""
		m.quiet = time.Time{}
		m.secret = secret
		m.tokenTTL = ttl
		m.seen = old
	default:
		m.tokenTTL = ttl
	}
}

func (m *model) remove(*rapid.T) {
	if m.do(logical.DeleteOperation, "config/a", nil).status != 200 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.secret = ""
	m.held = ""
	m.quiet = time.Time{}
	for token := range m.seen {
		m.seen[token] = true
	}
}

func (m *model) wait(t *rapid.T) {
	time.Sleep(time.Duration(rapid.IntRange(1, 70_000).Draw(t, "ms")) * time.Millisecond)
	if rapid.Bool().Draw(t, "tick") {
		m.tick()
	}
}

// clockJump moves the wall clock forwards for good, or back for a while: no
// process can know of a jump back that outlasts it.
func (m *model) clockJump(t *rapid.T) {
	by := time.Duration(rapid.IntRange(-400, 400).Draw(t, "seconds")) * time.Second
	m.jump.Add(int64(by))
	if by < 0 {
		m.wait(t)
		m.reads(t)
		by = -by
		m.jump.Add(int64(by))
	}
	m.ahead += by
}

func (m *model) upstream(t *rapid.T) {
	limit := http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		m.mu.Lock()
		defer m.mu.Unlock()
		switch {
		case m.trying:
		case time.Now().Before(m.quiet):
			m.Errorf("a request came %s before the end of a 429's wait", time.Until(m.quiet))
		default:
			m.quiet = time.Now().Add(20 * time.Second)
		}
		avinodetest.RateLimit(20*time.Second).ServeHTTP(w, req)
	})
	faults := []http.Handler{nil, nil, nil, limit, avinodetest.Down(), avinodetest.Refuse(), avinodetest.Stall(), avinodetest.Respond(200, "{}")}
	m.sim.SetFault(faults[rapid.IntRange(0, len(faults)-1).Draw(t, "fault")])
	m.sim.SetLatency(rapid.SampledFrom([]time.Duration{0, time.Second, maxLatency}).Draw(t, "latency"))
}

func (m *model) storageFault(t *rapid.T) {
	prefix := rapid.SampledFrom([]string{"none", "none", "", configPrefix, tokenPrefix, reminderPrefix}).Draw(t, "failing")
	delay := rapid.SampledFrom([]time.Duration{0, 0, 200 * time.Millisecond}).Draw(t, "delay")
	m.store.Failing.Store(&prefix)
	m.store.Slow("", delay)
	m.unsaved = m.unsaved || prefix == "" || prefix == tokenPrefix || delay > 0
}

func (m *model) receiverFault(t *rapid.T) {
	m.hookFault.Store(new(rapid.SampledFrom([]http.Handler{avinodetest.Down(), avinodetest.Respond(400, ""), avinodetest.RateLimit(time.Minute)}).Draw(t, "fault")))
}

// settle gives a healthy receiver time to hear of an expiry.
func (m *model) settle(t *rapid.T) {
	m.hookFault.Store(nil)
	status := m.do(logical.ReadOperation, "status/a", nil)
	for range 4 {
		time.Sleep(5 * time.Minute)
		m.tick()
	}
	for _, message := range m.received.take() {
		m.announced[message.Type+timestamp(message.Data.Deadline)] = true
	}
	if at := status.text("secret_expires_at"); m.secret != "" && at != "" && !m.announced["avinode.secret_expired"+at] {
		t.Fatalf("promise 6: the expiry at %s is not among %v", at, m.announced)
	}
}

func (m *model) restarts(*rapid.T) {
	m.restart()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.unsaved {
		m.held = ""
	}
	if m.unsaved || m.ahead > 0 {
		m.quiet = time.Time{}
	}
}
