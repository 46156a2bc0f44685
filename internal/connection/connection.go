package connection

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// OutcomeOK labels a token request that worked. Others have an avinode.Kind.
const OutcomeOK = "ok"

// Connection is a config and its token. A write replaces it whole, so a reader
// never pairs one config with another's token.
type Connection struct {
	version
	cache     *tokencache.Cache
	textCache textCache
}

// version is one config of a connection: the one in use, or a new one that a write is
// verifying.
type version struct {
	Name    string
	Config  *Config
	manager *Manager
	stats   *stats
	caCert  unique.Handle[string] // keeps one copy of Config.CACert for all who share it
}

// stats count from when the plugin started, across a connection's versions.
type stats struct {
	reads, hits, shortLeases atomic.Int64
	leases                   leaseCounts
	lastError                atomic.Pointer[avinode.Error]
	skew                     atomic.Pointer[time.Duration] // Avinode's clock minus ours; nil without a Date header

	mu       sync.Mutex
	requests map[string]int64 // by outcome; nil until the first
}

func (s *stats) countRequest(outcome string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests == nil {
		s.requests = map[string]int64{}
	}
	s.requests[outcome]++
}

// requestsByOutcome always has OutcomeOK, so that its metric starts at zero.
func (s *stats) requestsByOutcome() map[string]int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := map[string]int64{OutcomeOK: 0}
	maps.Copy(counts, s.requests)
	return counts
}

func (m *Manager) newVersion(name string, cfg *Config, s *stats) version {
	caCert := unique.Make(cfg.CACert)
	cfg.CACert = caCert.Value()
	return version{Name: name, Config: cfg, manager: m, stats: s, caCert: caCert}
}

// Status is how a connection is doing.
type Status struct {
	tokencache.State
	Health                   string // idle, ok, degraded or failing
	Reads, Hits, ShortLeases int64
	Requests                 map[string]int64 // by outcome
	LastError                *avinode.Error
}

// Status does no I/O.
func (c *Connection) Status() Status {
	state := c.cache.State()
	return Status{
		State:       state,
		Health:      health(state),
		Reads:       c.stats.reads.Load(),
		Hits:        c.stats.hits.Load(),
		ShortLeases: c.stats.shortLeases.Load(),
		Requests:    c.stats.requestsByOutcome(),
		LastError:   c.stats.lastError.Load(),
	}
}

func health(s tokencache.State) string {
	hasToken := s.Token.Value != ""
	switch {
	case s.Failure != nil && hasToken:
		return "degraded"
	case s.Failure != nil:
		return "failing"
	case hasToken:
		return "ok"
	}
	return "idle"
}

// ReminderState is what the connection's reminders depend on.
func (c *Connection) ReminderState() reminder.ConnectionState {
	snapshot := c.cache.Snapshot()
	return reminder.ConnectionState{
		Secret:        c.Config.Secret(),
		Description:   c.Config.Description,
		Site:          c.Config.site(),
		LastUsed:      latest(c.Config.CreatedAt, snapshot.LastSuccess, snapshot.HistoryLostAt),
		RejectedSince: snapshot.RejectedSince,
		Accepted:      snapshot.Accepted,
	}
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }
