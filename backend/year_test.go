package backend

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// year is 100 connections of two teams, and what three receivers have heard.
type year struct {
	*fixture
	mu       sync.Mutex
	random   *rand.Rand
	heard    map[string]time.Time // when, by receiver, connection, stage and the time it fell due
	lastSent time.Time            // to the rate-limited receiver
	rejected map[string]bool      // by client ID: Avinode's last answer
	revoked  map[string]bool
	recovery int
}

const poison = "eu-7"

var yearFilters = map[string]string{"flaky": "", "limited": "eu-*", "picky": "eu-*,us-1?"}

func wanted(receiver, name string) bool {
	return receiver == "flaky" || strings.HasPrefix(name, "eu-") || receiver == "picky" && len(name) == 5 && name[3] == '1'
}

func (y *year) receive(w http.ResponseWriter, req *http.Request) {
	var m webhook.Message
	y.check(json.NewDecoder(req.Body).Decode(&m))
	y.mu.Lock()
	defer y.mu.Unlock()
	receiver := req.URL.Path[1:]
	name := m.Data.Connection
	if !wanted(receiver, name) {
		y.Errorf("%s was sent %s", receiver, m.Data.Summary)
	}
	switch {
	case receiver == "flaky" && y.random.IntN(4) == 0:
		w.WriteHeader(http.StatusBadGateway)
	case receiver == "picky" && name == poison:
		w.WriteHeader(http.StatusBadRequest)
	case receiver == "limited" && time.Since(y.lastSent) < 10*time.Second:
		avinodetest.RateLimit(10*time.Second).ServeHTTP(w, req)
	default:
		if receiver == "limited" {
			y.lastSent = time.Now()
		}
		if m.Type == "avinode.credentials_working" {
			y.recovery++
			if y.rejected[name] {
				y.Errorf("%s got a false recovery notice for %s", receiver, name)
			}
		}
		if key := fmt.Sprint(receiver, name, m.Type, m.Time.Unix()); y.heard[key].IsZero() {
			y.heard[key] = time.Now()
		}
	}
}

func (y *year) issue(w http.ResponseWriter, req *http.Request) {
	y.mu.Lock()
	defer y.mu.Unlock()
	id := req.PostFormValue("client_id")
	y.rejected[id] = y.revoked[id]
	if y.rejected[id] {
		avinodetest.Reject().ServeHTTP(w, req)
		return
	}
	fmt.Fprint(w, `{"access_token":"t","expires_in":1800}`)
}

// expect holds each receiver to having heard of a stage between two times.
func (y *year) expect(name, stage string, due, deadline time.Time) {
	y.mu.Lock()
	defer y.mu.Unlock()
	for receiver := range yearFilters {
		at := y.heard[fmt.Sprint(receiver, name, "avinode."+stage, due.Unix())]
		if wanted(receiver, name) && (receiver != "picky" || name != poison) && (at.Before(due) || !at.Before(deadline)) {
			y.Errorf("%s heard at %s of %s's %s, due at %s", receiver, at, name, stage, due)
		}
	}
}

// Vault ticks each minute. Ticking every 90 leaves far fewer tries to get it right.
func TestReminders_ASimulatedYearOfThreeReceivers(t *testing.T) {
	t.Parallel()
	run(t, func(r *fixture) {
		y := &year{fixture: r, random: rand.New(rand.NewPCG(1, 1)), heard: map[string]time.Time{}, rejected: map[string]bool{}, revoked: map[string]bool{}}
		script := rand.New(rand.NewPCG(2, 2))
		r.hookFault.Store(new(http.Handler(http.HandlerFunc(y.receive))))
		r.sim.SetFault(http.HandlerFunc(y.issue))
		for receiver, filter := range yearFilters {
			r.write("webhooks/"+receiver, data{"url": "https://hook.test/" + receiver, "connections": filter})
		}
		var names []string
		expiry := map[string]time.Time{}
		rotations := 0
		newSecret := func(name string) {
			rotations++
			expiry[name] = time.Now().Truncate(time.Second).Add(time.Duration(30+15*script.IntN(5)) * oneDay)
			r.configure(name, data{"client_id": name, "client_secret": fmt.Sprint("secret-", rotations), "secret_expires_at": timestamp(expiry[name]), "rotate_after": 0, "verify_connection": false})
		}
		for i := range 100 {
			names = append(names, fmt.Sprint([]string{"eu-", "us-"}[i%2], i/2))
			newSecret(names[i])
		}
		for range 365 {
			r.store.Failing.Store(nil)
			for _, name := range names {
				if end := expiry[name]; time.Since(end) > oneDay {
					for _, days := range []time.Duration{14, 7, 1} {
						y.expect(name, "rotation_due_soon", end.Add(-days*oneDay), end.Add(-(days-1)*oneDay))
					}
					y.expect(name, "secret_expired", end, end.Add(oneDay))
					newSecret(name)
				}
			}
			for range 16 {
				r.store.Failing.Store(new([]string{"none", "none", "", tokenPrefix, reminderPrefix}[script.IntN(5)]))
				name := names[script.IntN(6)]
				y.mu.Lock()
				y.revoked[name] = script.IntN(2) == 0
				y.mu.Unlock()
				r.write("check/"+name, nil)
				synctest.Wait()
				if script.IntN(100) == 0 {
					r.restart()
				}
				r.tick()
				time.Sleep(90 * time.Minute)
				synctest.Wait()
			}
			r.log.take()
			r.events.take()
		}
		if rotations < 500 || y.recovery < 500 {
			r.Errorf("only %d rotations and %d recovery notices", rotations, y.recovery)
		}
	})
}
