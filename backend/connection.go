package backend

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// connection is one version of a connection in memory. A write replaces it
// whole, so a reader always sees a config together with its own token.
type connection struct {
	name   string
	config *config
	tokens *tokencache.Cache
	stats  *stats
	sent   *ledger
	caCert unique.Handle[string] // keeps one copy of config.CACert for all who share it
}

// stats count from when the plugin started, across a connection's versions.
type stats struct {
	reads, hits atomic.Uint64
	lastError   atomic.Pointer[avinode.Error]
	skew        atomic.Pointer[time.Duration] // Avinode's clock less ours, if its last answer said

	mu       sync.Mutex
	requests map[string]uint64 // by outcome
}

const outcomeOK = "ok"

func (s *stats) requestsByOutcome() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.requests)
}

// storedToken is a tokencache.Snapshot as it is stored.
type storedToken struct {
	Revision      string    `json:"revision"`
	AccessToken   string    `json:"access_token,omitempty"`
	IssuedAt      time.Time `json:"issued_at,omitzero"`
	ExpiresAt     time.Time `json:"expires_at,omitzero"`
	AskedTTL      int64     `json:"asked_ttl,omitempty"`
	LimitedUntil  time.Time `json:"limited_until,omitzero"`
	LastSuccess   time.Time `json:"last_success,omitzero"`
	RejectedSince time.Time `json:"rejected_since,omitzero"`
}

// newConnection leaves tokens for the caller to set.
func newConnection(name string, cfg *config, previous *connection) *connection {
	conn := &connection{name: name, config: cfg, caCert: unique.Make(cfg.CACert)}
	cfg.CACert = conn.caCert.Value()
	if previous != nil {
		conn.stats, conn.sent = previous.stats, previous.sent
	} else {
		conn.stats, conn.sent = &stats{requests: map[string]uint64{outcomeOK: 0}}, &ledger{}
	}
	return conn
}

func (c *connection) close() { c.tokens.Close() }

func (b *backend) loadConnection(ctx context.Context, name string) (*connection, error) {
	cfg := defaultConfig()
	if found, err := readEntry(ctx, b.storage, configPrefix+name, &cfg); !found {
		return nil, err
	}
	if cfg.SecretCreatedAt.IsZero() {
		cfg.SecretCreatedAt = cfg.CreatedAt
	}
	conn := newConnection(name, &cfg, nil)
	if _, err := readEntry(ctx, b.storage, reminderPrefix+name, &conn.sent.byAudience); err != nil {
		return nil, err
	}
	var t storedToken
	if _, err := readEntry(ctx, b.storage, tokenPrefix+name, &t); err != nil {
		return nil, err
	}
	s := tokencache.Snapshot{History: tokencache.History{LastSuccess: t.LastSuccess, RejectedSince: t.RejectedSince}}
	if t.Revision == cfg.Revision {
		s.Token = tokencache.Token{Value: t.AccessToken, IssuedAt: t.IssuedAt, ExpiresAt: t.ExpiresAt, Asked: duration(t.AskedTTL)}
		s.LimitedUntil = t.LimitedUntil
	}
	conn.tokens = b.caches.Restore(b.cacheSettings(conn), s)
	return conn, nil
}

// withConnection calls use with the named connection, and again with its next
// version if a write replaced it meanwhile.
func (b *backend) withConnection(ctx context.Context, name string, use func(*connection) error) error {
	for {
		conn, err := b.connections.get(ctx, name)
		if err != nil {
			return err
		}
		if conn == nil {
			return b.unknown(configPrefix + name)
		}
		if err = use(conn); !errors.Is(err, tokencache.ErrClosed) || b.ctx.Err() != nil {
			return err
		}
		if _, err = b.connections.getSettled(ctx, name); err != nil {
			return err
		}
	}
}

func (b *backend) client(cfg *config) *avinode.Client {
	return &avinode.Client{
		Credentials: avinode.Credentials{
			ClientID: cfg.ClientID, ClientSecret: cfg.ClientSecret, Method: cfg.AuthMethod,
			JWTAlgorithm: cfg.JWTAlgorithm, JWTAudience: cfg.JWTAudience,
		},
		BaseURL: cfg.baseURL(), APIToken: cfg.APIToken, MaxWait: tokencache.MaxWait,
		Product: "vault-plugin-secrets-avinode/" + Version, Transport: b.transportFor(cfg.CACert),
	}
}

func (b *backend) cacheSettings(conn *connection) tokencache.Settings {
	return tokencache.Settings{
		TTL: duration(conn.config.TokenTTL), MinTTL: duration(conn.config.minTTL()),
		Fetch: b.fetcher(conn.stats, b.client(conn.config)),
		Save:  func(ctx context.Context, s tokencache.Snapshot) error { return b.saveToken(ctx, conn, s) },
		Done:  func(t tokencache.Token, f *tokencache.Failure) { b.reportRequest(conn, t, f) },
	}
}

// fetcher makes token requests with client, and measures them.
func (b *backend) fetcher(stats *stats, client *avinode.Client) tokencache.FetchFunc {
	return func(ctx context.Context, ttl time.Duration) (string, time.Duration, *tokencache.Failure) {
		start := time.Now()
		grant, err := client.Token(ctx, ttl)
		var failure *tokencache.Failure
		if err != nil {
			grant.ServerTime, failure = err.ServerTime, classify(err)
		}
		var skew *time.Duration
		if !grant.ServerTime.IsZero() {
			skew = new(grant.ServerTime.Sub(b.now().Truncate(time.Second)))
		}
		stats.skew.Store(skew)
		if !errors.Is(ctx.Err(), context.Canceled) {
			b.latency.WithLabelValues(outcome(failure)).Observe(time.Since(start).Seconds())
		}
		return grant.AccessToken, grant.Lifetime, failure
	}
}

func classify(err *avinode.Error) *tokencache.Failure {
	failure := &tokencache.Failure{RetryAfter: err.RetryAfter, Err: err}
	switch {
	case err.Kind == avinode.RateLimited:
		failure.Class = tokencache.RateLimited
	case err.Kind.Rejected():
		failure.Class = tokencache.Rejected
	}
	return failure
}

func (b *backend) saveToken(ctx context.Context, conn *connection, s tokencache.Snapshot) error {
	err := writeEntry(ctx, b.storage, tokenPrefix+conn.name, storedToken{
		Revision:    conn.config.Revision,
		AccessToken: s.Token.Value, IssuedAt: s.Token.IssuedAt.UTC(), ExpiresAt: s.Token.ExpiresAt.UTC(), AskedTTL: seconds(s.Token.Asked),
		LimitedUntil: s.LimitedUntil.UTC(), LastSuccess: s.LastSuccess.UTC(), RejectedSince: s.RejectedSince.UTC(),
	})
	if err != nil {
		b.Logger().Warn("token kept in memory only, for now", "mount", *b.mount.Load(), "connection", conn.name, "error", err)
	}
	return err
}
