package backend

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// writeConnection applies f to the named connection, if allow accepts its
// current config, which is nil for a new one. The one storage write of the
// config decides: nothing has changed before it, and nothing fails after it.
func (b *backend) writeConnection(ctx context.Context, name string, f *form, allow func(*config) error) (_ *connection, warnings []string, _ error) {
	unlock, err := b.writing.lock(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	defer unlock()
	old, err := b.connections.get(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	var oldConfig *config
	if old != nil {
		oldConfig = old.config
	}
	if err := allow(oldConfig); err != nil {
		return nil, nil, err
	}
	verify := optional(f, "verify_connection", true, input.Bool)
	cfg, err := updated(oldConfig, f, b.now())
	if err != nil {
		return nil, nil, err
	}
	if reflect.DeepEqual(cfg, oldConfig) {
		return old, b.writeWarnings(oldConfig, old, f), nil
	}

	conn := newConnection(name, cfg, old)
	if old != nil && cfg.identity == oldConfig.identity {
		conn.tokens = old.tokens
		err = b.commit(ctx, conn, func() { conn.tokens.Update(b.cacheSettings(conn)) })
	} else {
		err = b.changeIdentity(ctx, old, conn, verify)
	}
	if err != nil {
		return nil, nil, err
	}
	b.reportWrite(oldConfig, conn)
	return conn, b.writeWarnings(oldConfig, conn, f), nil
}

// writeWarnings are the reminders that hold, and one for an expiry that the
// writer may think is on record: it went with the old secret, or came empty.
func (b *backend) writeWarnings(old *config, conn *connection, f *form) []string {
	warnings := b.warnings(conn)
	expected := old != nil && !old.secret().ExpiresAt.IsZero() || f.names("secret_expires_at") || f.names("secret_ttl")
	if expected && conn.config.secret().ExpiresAt.IsZero() {
		warnings = append(warnings, fmt.Sprintf("The secret has no expiry on record, so none can be announced. Record it with: vault write %sconfig/%s secret_expires_at=YYYY-MM-DD", *b.mount.Load(), conn.name))
	}
	return warnings
}

// changeIdentity gives conn a cache of its own. Readers keep the old token
// until the new one is in place.
func (b *backend) changeIdentity(ctx context.Context, old, conn *connection, verify bool) error {
	conn.config.Revision = rand.Text()
	settings, client := b.cacheSettings(conn), b.client(conn.config)
	if verify && old != nil {
		// A new server has not seen the old secret, and could find it by
		// watching which of its guesses are withheld.
		if conn.config.destination == old.config.destination {
			client.PreviousSecret = old.config.ClientSecret
		}
		release := old.tokens.Hold()
		defer release()
	}
	var token tokencache.Token
	if verify {
		var failure *tokencache.Failure
		if token, failure = b.caches.Fetch(ctx, b.fetcher(conn.stats, client), settings.TTL); failure != nil {
			return b.verifyError(conn, failure)
		}
	}
	err := b.commit(ctx, conn, func() {
		var history tokencache.History
		if old != nil {
			old.close()
			history = old.tokens.State().History
		}
		conn.tokens = b.caches.New(settings, history, token)
	})
	if err != nil {
		return err
	}
	conn.tokens.Flush()
	if verify {
		settings.Done(token, nil)
	}
	return nil
}

// commit stores conn's config, calls prepare and shows conn to readers.
func (b *backend) commit(ctx context.Context, conn *connection, prepare func()) error {
	_, err := b.connections.replace(ctx, conn.name, func(*connection) (*connection, error) {
		// A write abandoned halfway could land without our knowing.
		if err := writeEntry(context.WithoutCancel(ctx), b.storage, configPrefix+conn.name, conn.config); err != nil {
			return nil, err
		}
		prepare()
		return conn, nil
	})
	return err
}

// deleteConnection does not read the entries, so it can remove damaged ones.
// leftover says that the connection is gone but some of its entries are not.
func (b *backend) deleteConnection(ctx context.Context, name string) (leftover, err error) {
	unlock, err := b.writing.lock(ctx, name)
	if err != nil {
		return nil, err
	}
	defer unlock()
	_, err = b.connections.replace(ctx, name, func(conn *connection) (*connection, error) {
		ctx := context.WithoutCancel(ctx)
		if err := deleteEntry(ctx, b.storage, configPrefix+name); err != nil {
			return nil, err
		}
		if conn != nil {
			conn.close()
		}
		leftover = errors.Join(deleteEntry(ctx, b.storage, tokenPrefix+name), deleteEntry(ctx, b.storage, reminderPrefix+name))
		return nil, nil
	})
	return leftover, err
}
