package connection

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// Write applies f to the named connection, as far as mode allows, and returns warnings.
func (m *Manager) Write(ctx context.Context, name string, f *input.Form, mode store.WriteMode) ([]string, error) {
	_, warnings, err := m.write(ctx, name, f, mode, func(old *Config) error {
		if old == nil && mode == store.UpdateOnly {
			return store.ErrMissing
		}
		return nil
	})
	return warnings, err
}

// Rotate is Write for a new secret of an existing connection.
func (m *Manager) Rotate(ctx context.Context, name string, f *input.Form) (*Config, []string, error) {
	return m.write(ctx, name, f, store.UpdateOnly, func(old *Config) error {
		return checkRotation(old, f.Values["client_secret"])
	})
}

func checkRotation(old *Config, secret string) error {
	switch {
	case old == nil:
		return store.ErrMissing
	case secret == "":
		return input.ValidationError("client_secret is required")
	case secret == old.ClientSecret:
		since := mount.Timestamp(cmp.Or(old.SecretWrittenAt, old.SecretCreatedAt))
		return input.ValidationError("nothing was changed: client_secret is already in use, since " + since +
			"; if that was your rotation, it worked, and otherwise this is not the new secret")
	}
	return nil
}

// precondition is given the current config, which is nil for a new connection.
type precondition func(old *Config) error

func (m *Manager) write(
	ctx context.Context, name string, f *input.Form, mode store.WriteMode, check precondition,
) (*Config, []string, error) {
	var cfg *Config
	var warnings []string
	err := m.writeLocks.With(ctx, name, func() error {
		old, err := m.Get(ctx, name)
		if store.IgnoreMissing(err) != nil {
			return err
		}
		if err := check(old.config()); err != nil {
			return err
		}
		rmw := old.config().asReadModifyWrite(f, m.mount.Now())
		c, err := m.apply(ctx, name, old, f, rmw, mode)
		if err != nil {
			return err
		}
		cfg = c.Config
		warnings = slices.Concat(
			f.Warnings(input.QuotesHint, "client_id", "client_secret", "api_token", "jwt_audience", "base_url"),
			f.Warnings(input.PlaceholderHint, "client_secret", "api_token"),
			c.Warnings(),
			c.inputWarnings(old.config(), f, rmw.Ignored),
		)
		return nil
	})
	return cfg, warnings, err
}

// config is nil for a connection that does not exist.
func (c *Connection) config() *Config {
	if c == nil {
		return nil
	}
	return c.Config
}

// apply returns the connection that f makes of old, which can be nil.
func (m *Manager) apply(
	ctx context.Context, name string, old *Connection, f *input.Form, rmw readModifyWrite, mode store.WriteMode,
) (*Connection, error) {
	verify := input.Get(f, "verify_connection", true, input.Bool)
	cfg, err := applyForm(old.config(), f.Without(rmw.Ignored...), m.mount.Now())
	isUnchanged := err == nil && reflect.DeepEqual(cfg, old.config())
	switch {
	case isUnchanged:
		return old, nil
	case old != nil && mode == store.CreateOnly:
		return nil, store.ErrExists
	case err != nil:
		return nil, err
	}
	cfg.LastReadModifyWrite = rmw
	c, err := m.change(ctx, name, old, cfg, verify)
	if err != nil {
		return nil, err
	}
	m.hooks.Emit(Written, name, "connection written")
	if old != nil && old.Config.ClientSecret != cfg.ClientSecret {
		m.hooks.Emit(Rotated, name, "client secret rotated", "rotate_by", mount.Timestamp(cfg.Secret().RotateBy()))
	}
	return c, nil
}

// change puts cfg in place of old, which can be nil. New credentials are tried
// beside old's cache, which goes on serving and refreshing until they are stored.
func (m *Manager) change(
	ctx context.Context, name string, old *Connection, cfg *Config, verify bool,
) (*Connection, error) {
	v := m.newVersion(name, cfg, &stats{})
	if old != nil {
		v.stats = old.stats
	}
	if !verify || old.sharesTokenWith(cfg) {
		return m.commit(ctx, v, tokencache.Token{})
	}
	token, err := v.verify(ctx, old.config())
	if err != nil {
		return nil, err
	}
	c, err := m.commit(ctx, v, token)
	if err != nil {
		return nil, err
	}
	c.stats.countRequest(OutcomeOK)
	c.emitResult(token, nil)
	return c, nil
}

// sharesTokenWith reports whether c, which can be nil, asks for tokens as cfg does.
func (c *Connection) sharesTokenWith(cfg *Config) bool {
	return c != nil && c.Config.inUse() == cfg.inUse()
}

// verify gets a token with credentials that are to replace old's, and stores nothing.
func (v *version) verify(ctx context.Context, old *Config) (tokencache.Token, error) {
	// A server that has seen the old secret could repeat it, so it is redacted too. A
	// new server has not seen it, and could discover it by watching which of its
	// guesses are redacted.
	previousSecret := ""
	if old != nil && old.destination == v.Config.destination {
		previousSecret = old.ClientSecret
	}
	settings := v.cacheSettings()
	settings.Fetch = func(ctx context.Context, ttl time.Duration) (string, time.Duration, *tokencache.Failure) {
		return v.request(ctx, ttl, previousSecret)
	}
	token, failure := v.manager.caches.Verify(ctx, settings)
	if failure != nil {
		// Nothing else keeps the cause: Vault's audit log hashes the text of a 400.
		v.manager.mount.Log(hclog.Warn, "write failed verification",
			"connection", v.Name, "outcome", outcome(failure), "error", v.Explain(failure))
		return tokencache.Token{}, v.verifyError(failure, old)
	}
	return token, nil
}

// commit stores the config, which is the one storage write that decides whether the
// write succeeds. Nothing has changed before it, and nothing can fail after it.
func (m *Manager) commit(ctx context.Context, v version, verified tokencache.Token) (*Connection, error) {
	c := &Connection{version: v}
	err := m.With(ctx, v.Name, func() error {
		// An invalidation may have closed the cache that the write began with.
		old, err := m.Load(ctx, v.Name)
		if store.IgnoreMissing(err) != nil {
			return err
		}
		if err := m.hooks.Open(ctx, v.Name); err != nil {
			return err
		}
		v.Config.Revision = rand.Text()
		if old.sharesTokenWith(v.Config) {
			v.Config.Revision = old.Config.Revision
		}
		// Do not cancel this: a cancelled write could still reach storage without our
		// knowing.
		if err := m.configs.Put(context.WithoutCancel(ctx), v.Name, *v.Config); err != nil {
			return commitError(err, old.config(), v.Config)
		}
		c.cache = c.nextCache(old, verified)
		m.Set(v.Name, c)
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.cache.Flush()
	return c, nil
}

// commitError adds to the remedy of a failed write that leaves it open which of two
// secrets is in use.
func commitError(err error, old, cfg *Config) error {
	replacesSecret := old != nil && old.ClientSecret != cfg.ClientSecret
	if !replacesSecret || !errors.Is(err, store.ErrMayBeStored) {
		return err
	}
	return fmt.Errorf("%w or says that the secret is already in use, and revoke neither secret before then", err)
}

// nextCache returns the token cache for v. That is old's if the credentials are the
// same, and otherwise a new one.
func (v *version) nextCache(old *Connection, verified tokencache.Token) *tokencache.Cache {
	if old.sharesTokenWith(v.Config) {
		old.cache.Update(v.cacheSettings())
		return old.cache
	}
	var previous tokencache.Snapshot
	if old != nil {
		old.cache.Close()
		previous = old.cache.Snapshot()
	}
	return v.manager.caches.New(v.cacheSettings(), previous, verified)
}

// Delete removes a connection, even a damaged one. It warns of any entry that
// is left behind.
func (m *Manager) Delete(ctx context.Context, name string) ([]string, error) {
	var warnings []string
	err := m.writeLocks.With(ctx, name, func() error {
		return m.With(ctx, name, func() (err error) {
			warnings, err = m.delete(context.WithoutCancel(ctx), name)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	m.hooks.Emit(Deleted, name, "connection deleted")
	return warnings, nil
}

func (m *Manager) delete(ctx context.Context, name string) (warnings []string, _ error) {
	if err := m.configs.Delete(ctx, name); err != nil {
		return nil, err
	}
	m.Remove(name)
	tokenErr := m.tokens.Delete(ctx, name)
	hookErr := m.hooks.Delete(ctx, name)
	if err := errors.Join(tokenErr, hookErr); err != nil {
		m.swept.Store(false)
		return []string{"The connection is deleted, but: " + err.Error()}, nil
	}
	return nil, nil
}
