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
	cache *tokencache.Cache
	texts texts
}

// version is one config of a connection, in use or on trial.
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
	skew                     atomic.Pointer[time.Duration] // Avinode's clock less ours, if its last answer said

	mu       sync.Mutex
	requests map[string]int64 // by outcome
}

func newStats() *stats { return &stats{requests: map[string]int64{OutcomeOK: 0}} }

func (s *stats) countRequest(outcome string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests[outcome]++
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
	c.stats.mu.Lock()
	defer c.stats.mu.Unlock()
	return Status{
		State:       state,
		Health:      health(state),
		Reads:       c.stats.reads.Load(),
		Hits:        c.stats.hits.Load(),
		ShortLeases: c.stats.shortLeases.Load(),
		Requests:    maps.Clone(c.stats.requests),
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

// Facts are what the connection's reminders depend on.
func (c *Connection) Facts() reminder.Facts {
	known := c.cache.Snapshot()
	return reminder.Facts{
		Secret:        c.Config.Secret(),
		Description:   c.Config.Description,
		LastUsed:      latest(c.Config.CreatedAt, known.LastSuccess, known.HistoryLostAt),
		RejectedSince: known.RefusedSince,
		Accepted:      known.Verdict == tokencache.Accepted,
	}
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }
