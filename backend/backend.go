// Package backend is the Avinode secrets engine as Vault sees it: paths,
// storage, leases and events.
package backend

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

// Version is the version reported to Vault. Builds set it at link time.
var Version = "v0.0.0-dev"

const help = `
The Avinode secrets engine keeps an Avinode API connection's OAuth credentials
and hands out its access token.

Write the credentials to config/<name>, then read a token from creds/<name>.
All readers share one token. The client secret can never be read back.
`

// backend is one mount. One process serves many.
type backend struct {
	*framework.Backend
	storage logical.Storage
	mount   atomic.Pointer[string] // as "avinode/"; only requests tell it
	ctx     context.Context        // ends with the mount
	cancel  context.CancelFunc

	connections registry[connection]
	writing     keyedLock // orders the writes to each connection
	caches      *tokencache.Group
	webhooks    registry[hook]
	log         *audience
	ticker      *worker
	transports  transport.Pool
	latency     *prometheus.HistogramVec

	// Tests replace these.
	now          func() time.Time
	transportFor func(caPEM string) http.RoundTripper
}

// Factory returns a new mount of the engine.
func Factory(ctx context.Context, conf *logical.BackendConfig) (logical.Backend, error) {
	b := newBackend(conf.StorageView, time.Now)
	if err := b.Setup(ctx, conf); err != nil {
		return nil, err
	}
	return b, nil
}

// Setup puts systemView in front of Vault's.
func (b *backend) Setup(ctx context.Context, conf *logical.BackendConfig) error {
	own := *conf
	own.System = &systemView{SystemView: conf.System}
	return b.Backend.Setup(ctx, &own)
}

func newBackend(storage logical.Storage, now func() time.Time) *backend {
	b := &backend{storage: storage, now: now, latency: newLatencyHistogram()}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	b.mount.Store(new(string))
	b.transportFor = b.transports.For
	b.caches = tokencache.NewGroup(b.ctx, now)
	b.connections = registry[connection]{storage: storage, prefix: configPrefix, load: b.loadConnection}
	b.webhooks = registry[hook]{storage: storage, prefix: webhookPrefix, load: b.loadHook}
	b.log = b.newAudience(logAudience, b.logReminder)
	b.ticker = newWorker(b.ctx, b.tick)
	b.Backend = &framework.Backend{
		Help:           help,
		BackendType:    logical.TypeLogical,
		RunningVersion: Version,
		PathsSpecial: &logical.Paths{
			SealWrapStorage: []string{configPrefix, tokenPrefix, webhookPrefix},
			LocalStorage:    []string{tokenPrefix},
		},
		// The router tries these in order, so the busiest comes first.
		Paths: []*framework.Path{
			b.pathCreds(), b.pathRefresh(),
			b.pathConfig(), b.pathConfigList(), b.pathRotate(),
			b.pathStatus(), b.pathStatusAll(), b.pathCheck(), b.pathMetrics(),
			b.pathWebhook(), b.pathWebhookList(), b.pathWebhookTest(),
		},
		Secrets:      []*framework.Secret{tokenSecret()},
		PeriodicFunc: b.periodic,
		Invalidate:   b.invalidate,
		Clean:        b.clean,
	}
	return b
}

// periodic returns at once, since Vault cannot seal or reload while it runs.
func (b *backend) periodic(context.Context, *logical.Request) error {
	b.ticker.wake()
	return nil
}

// tick repeats the saves that failed and sends the reminders that are due. The
// first one reads every connection; later ones work from memory.
func (b *backend) tick(ctx context.Context) {
	b.transports.Prune()
	for _, conn := range b.connections.loaded() {
		conn.tokens.Flush()
		b.saveSent(ctx, conn)
	}
	if !b.WriteSafeReplicationState() {
		return
	}
	if _, err := b.webhooks.all(ctx); err != nil && ctx.Err() == nil {
		b.Logger().Error("some webhooks get no reminders", "error", err)
	}
	conns, err := b.connections.all(ctx)
	if err != nil && ctx.Err() == nil {
		b.Logger().Error("some connections get no reminders", "error", err)
	}
	b.remind(conns...)
}

// invalidate drops what replication has changed behind our back.
func (b *backend) invalidate(ctx context.Context, key string) {
	prefix, name, _ := strings.Cut(key, "/")
	switch prefix + "/" {
	case configPrefix, tokenPrefix:
		b.connections.forget(ctx, name, (*connection).close)
	case webhookPrefix:
		b.webhooks.forget(ctx, name, (*hook).stop)
	}
}

func (b *backend) clean(context.Context) {
	b.cancel()
	b.ticker.stop()
	for _, a := range b.audiences() {
		a.stop()
	}
	for _, conn := range b.connections.loaded() {
		conn.close()
	}
	b.transports.Close()
}
