package connection

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"reflect"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// Write applies f to the named connection, and returns warnings. It returns
// store.ErrMissing for a new connection unless mayCreate is set.
func (m *Manager) Write(ctx context.Context, name string, f *input.Form, mayCreate bool) ([]string, error) {
	_, warnings, err := m.write(ctx, name, f, func(old *Config) error {
		if old == nil && !mayCreate {
			return store.ErrMissing
		}
		return nil
	})
	return warnings, err
}

// Rotate is Write for a new secret of an existing connection.
func (m *Manager) Rotate(ctx context.Context, name string, f *input.Form) (*Config, []string, error) {
	return m.write(ctx, name, f, func(old *Config) error {
		switch secret := f.Values["client_secret"]; {
		case old == nil:
			return store.ErrMissing
		case secret == "":
			return input.Refusal("client_secret is required")
		case secret == old.ClientSecret:
			return input.Refusal("nothing was changed: client_secret is already in use, since " + mount.Timestamp(cmp.Or(old.SecretWrittenAt, old.SecretCreatedAt)) +
				"; if that was your rotation, it worked, and otherwise this is not the new secret")
		}
		return nil
	})
}

// write applies f if allow accepts the current config, which is nil for a new
// connection.
func (m *Manager) write(ctx context.Context, name string, f *input.Form, allow func(*Config) error) (cfg *Config, warnings []string, _ error) {
	err := m.writeLocks.With(ctx, name, func() error {
		c, err := m.Get(ctx, name)
		var old *Config
		if c != nil {
			old = c.Config
		}
		if err := cmp.Or(store.UnlessMissing(err), allow(old)); err != nil {
			return err
		}
		verify := input.Get(f, "verify_connection", true, input.Bool)
		cfg, err = applyForm(old, f, m.mount.Now())
		if err != nil {
			return err
		}
		if !reflect.DeepEqual(cfg, old) {
			c, err = m.change(ctx, name, c, cfg, verify)
			if err != nil {
				return err
			}
			m.hooks.Report(Written, name, "connection written")
		}
		if old != nil && old.ClientSecret != cfg.ClientSecret {
			m.hooks.Report(Rotated, name, "client secret rotated", "rotate_by", mount.Timestamp(cfg.Secret().RotateBy()))
		}
		warnings = append(c.Warnings(), c.doubts(old, f)...)
		return nil
	})
	return cfg, warnings, err
}

// change puts cfg in place of old, which can be nil. New credentials are tried
// beside old's cache, which goes on serving and renewing until they are stored.
func (m *Manager) change(ctx context.Context, name string, old *Connection, cfg *Config, verify bool) (*Connection, error) {
	v := m.newVersion(name, cfg, newStats())
	previousSecret := ""
	if old != nil {
		v.stats = old.stats
		verify = verify && cfg.inUse() != old.Config.inUse()
		// A new server has not seen the old secret, and could find it by
		// watching which of its guesses are withheld.
		if cfg.destination == old.Config.destination {
			previousSecret = old.Config.ClientSecret
		}
	}
	var token tokencache.Token
	if verify {
		var failure *tokencache.Failure
		settings := v.cacheSettings()
		settings.Fetch = v.fetcher(previousSecret)
		token, failure = m.caches.Try(ctx, settings)
		if failure != nil {
			return nil, v.verifyError(failure)
		}
	}
	c, err := m.commit(ctx, v, token)
	if err != nil {
		return nil, err
	}
	c.cache.Flush()
	if verify {
		c.done(token, nil)
	}
	return c, nil
}

// commit makes the one storage write that decides: nothing has changed before
// it, and nothing fails after it.
func (m *Manager) commit(ctx context.Context, v version, verified tokencache.Token) (c *Connection, _ error) {
	err := m.With(ctx, v.Name, func() error {
		// An invalidation may have closed the cache that the write began with.
		old, err := m.Load(ctx, v.Name)
		if err := cmp.Or(store.UnlessMissing(err), m.hooks.Open(ctx, v.Name)); err != nil {
			return err
		}
		keepToken := old != nil && old.Config.inUse() == v.Config.inUse()
		v.Config.Revision = rand.Text()
		if keepToken {
			v.Config.Revision = old.Config.Revision
		}
		// A write abandoned halfway could land without our knowing.
		if err := m.configs.Put(context.WithoutCancel(ctx), v.Name, *v.Config); err != nil {
			return err
		}
		switch {
		case keepToken:
			old.cache.Update(v.cacheSettings())
			c = &Connection{v, old.cache}
		case old == nil:
			c = &Connection{v, m.caches.New(v.cacheSettings(), tokencache.History{}, verified)}
		default:
			old.cache.Close()
			c = &Connection{v, m.caches.New(v.cacheSettings(), old.cache.State().History, verified)}
		}
		m.Set(v.Name, c)
		return nil
	})
	return c, err
}

// Delete removes a connection, even a damaged one. It warns of any entry that
// is left behind.
func (m *Manager) Delete(ctx context.Context, name string) (warnings []string, _ error) {
	err := m.writeLocks.With(ctx, name, func() error {
		return m.With(ctx, name, func() error {
			ctx := context.WithoutCancel(ctx)
			if err := m.configs.Delete(ctx, name); err != nil {
				return err
			}
			m.Remove(name)
			if err := errors.Join(m.tokens.Delete(ctx, name), m.hooks.Delete(ctx, name)); err != nil {
				warnings = []string{"The connection is deleted, but: " + err.Error()}
			}
			return nil
		})
	})
	if err == nil {
		m.hooks.Report(Deleted, name, "connection deleted")
	}
	return warnings, err
}
