package backend

import (
	"cmp"
	"flag"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// The model drives two connections that share a client ID through random steps,
// and holds every answer to docs/failures.md. It looks only at what a user could
// see. Its steps are in model_steps_test.go and model_writers_test.go.

// maxLatency is also how much sooner than the simulator the plugin can count a
// token as expired.
const maxLatency = 3 * time.Second

// modelConnection is what a client of one connection can rely on.
type modelConnection struct {
	name     string
	method   string          // each has its own, by which the simulator tells their requests apart
	secret   string          // in use; empty if there is no connection
	tokenTTL int             // as last written
	minTTL   int             // as last written; 0 while it follows tokenTTL
	held     string          // a token that the connection is known to hold
	seen     map[string]bool // every token served; true once its credentials are gone
}

func (c *modelConnection) exists() bool { return c.secret != "" }

type model struct {
	*fixture
	connections []*modelConnection
	isSecondary bool

	watcher *watcher
	secrets int // how many new ones have been made
	// ahead is how far the wall clock has jumped forwards, each jump making
	// tokens look older than they are.
	ahead time.Duration
	// unsaved says that storage has failed or lagged, so a restart may lose something.
	unsaved   bool
	announced map[string]bool // each reminder that arrived: its connection, type and deadline

	mu sync.Mutex // for what readers and the simulator touch
}

// TestModel runs with a fixed seed. Try others with -rapid.seed and -rapid.checks.
// The seed fixes the steps but not jitter or scheduling, so a failure that rapid
// calls flaky is still a failure.
func TestModel(t *testing.T) {
	t.Parallel()
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "1")
		_ = flag.Set("rapid.checks", "1000")
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			m := newModel(t)
			defer m.stop()
			t.Repeat(m.steps())
		})
	})
}

func newModel(t *rapid.T) *model {
	m := &model{fixture: newFixture(t), announced: map[string]bool{}}
	m.watcher = newWatcher(m.fixture)
	m.toSim = m.watcher
	m.addSecret("post")
	m.addSecret("basic")
	m.sim.AddClient(avinodetest.Client{ID: "id", Secret: testSecret, Method: "client_secret_basic"})
	m.connections = []*modelConnection{{name: "a", method: "post"}, {name: "sibling", method: "basic"}}
	for _, c := range m.connections {
		c.secret = testSecret
		c.tokenTTL = 60
		c.seen = map[string]bool{}
		m.watcher.noteNew(c.method, c.secret)
		verify := c.name == "a" || rapid.Bool().Draw(t, "verify the sibling")
		m.configure(c.name, data{"auth_method": c.method, "token_ttl": c.tokenTTL, "verify_connection": verify})
	}
	m.write("webhooks/w", data{"url": hookURL})
	return m
}

// invariants are checked after each step.
func (m *model) invariants(t *rapid.T) {
	synctest.Wait()
	if n := m.sim.MaxInFlight(); n > 1 {
		t.Fatalf("promise 2: %d requests in flight with one secret", n)
	}
	for _, c := range m.connections {
		m.readsAsWritten(t, c)
		if c.exists() {
			m.waitsNoLongerThanPromised(t, c)
		}
	}
}

func (m *model) readsAsWritten(t *rapid.T, c *modelConnection) {
	got := m.do(logical.ReadOperation, "config/"+c.name, nil)
	if (got.status == 200) != c.exists() {
		t.Fatalf("promise 4: %s answers %d", c.name, got.status)
	}
	if !c.exists() {
		return
	}
	if m.b.connections.Peek(c.name).Config.ClientSecret != c.secret {
		t.Fatalf("promise 4: %s has another secret", c.name)
	}
	m.has(got, data{"token_ttl": c.tokenTTL, "min_ttl": cmp.Or(c.minTTL, c.tokenTTL/6)})
}

// longestWait is how long a failure may be answered from memory.
func longestWait(problem string) time.Duration {
	switch {
	case strings.Contains(problem, "rate limiting"):
		return 15 * time.Minute
	case strings.Contains(problem, "refused"), strings.Contains(problem, "forced"), strings.Contains(problem, "could not read"):
		return 5 * time.Minute
	}
	return time.Minute
}

func (m *model) waitsNoLongerThanPromised(t *rapid.T, c *modelConnection) {
	status := m.read("status/" + c.name)
	nextTry, err := time.Parse(time.RFC3339, status.text("next_try"))
	if err != nil {
		return // There is no problem.
	}
	if wait := nextTry.Sub(m.b.mount.Now()); wait > longestWait(status.text("problem")) {
		t.Fatalf("a bound: %s waits %s after: %s", c.name, wait, status.text("problem"))
	}
}

// serve makes one request for a token and holds the answer to the promises.
func (m *model) serve(c *modelConnection, op logical.Operation, endpoint string, body data) reply {
	m.mu.Lock()
	hasLiveToken := c.held != "" && time.Until(m.sim.Expiry(c.held)) >= 2*time.Second+m.ahead+maxLatency
	m.mu.Unlock()
	began := time.Now()
	got := m.do(op, endpoint+"/"+c.name, body)
	took := time.Since(began)
	isPlainRead := endpoint == "creds" && body == nil
	if isPlainRead && hasLiveToken && (got.status != 200 || took > 2*time.Second) {
		m.Errorf("promise 3: %d %s after %s", got.status, got.message, took)
	}
	if took > 15*time.Second {
		m.Errorf("a bound: %d %s after %s", got.status, got.message, took)
	}
	switch {
	case got.status == 200:
		m.isFitToServe(c, got)
	case got.status == 429, got.status == 502, got.status == 400 && !c.exists():
	default:
		m.Errorf("status %d: %s", got.status, got.message)
	}
	return got
}

func (m *model) isFitToServe(c *modelConnection, got reply) {
	token := got.text("access_token")
	left := time.Until(m.sim.Expiry(token))
	lease := got.lease.TTL
	assert.GreaterOrEqual(m, left, 2*time.Second, "promise 1: the token's remaining life")
	assert.GreaterOrEqual(m, lease, time.Second, "promise 1: the lease")
	assert.Less(m, lease, left, "promise 1: the lease ends before the token")
	assert.LessOrEqual(m, got.data["expires_in"], left.Seconds(), "promise 1: expires_in")
	_, whyKept, refreshWasForced := strings.Cut(got.warnings, "this token was reported")
	if refreshWasForced && lease > longestWait(whyKept) {
		m.Errorf("a bound: a reported token is leased for %s: %s", lease, got.warnings)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if c.seen[token] || !c.exists() {
		m.Errorf("promise 4: served a token of credentials that are gone")
	}
	c.held = token
	c.seen[token] = false
}

func (m *model) states() map[string]string {
	states := map[string]string{}
	for _, c := range m.connections {
		if c.exists() {
			states[c.name] = m.read("status/" + c.name).text("state")
		}
	}
	return states
}

func (m *model) isRejected(c *modelConnection) bool {
	return strings.Contains(m.do(logical.ReadOperation, "status/"+c.name, nil).warnings, "has refused the credentials")
}
