// Package notify tells the log and each webhook of each reminder once, and
// remembers who has been told what.
package notify

import (
	"context"
	"slices"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

// The storage prefixes that a Notifier owns. Webhooks hold secrets.
const (
	LedgerPrefix  = "reminder/"
	WebhookPrefix = "webhook/"
)

// logAudience is the ID under which the ledger notes log lines and events.
const logAudience = "log"

// Source is where a Notifier learns what is due. None of it may wait for a lock
// that is held across I/O.
type Source struct {
	// Facts returns false for a connection that is not in memory.
	Facts func(name string) (reminder.Facts, bool)
	// Active says whether this node is the one to send reminders.
	Active func() bool
	// Announce puts a reminder in the log.
	Announce func(name string, r reminder.Reminder)
}

// Notifier holds a mount's webhooks, and a ledger for each connection.
type Notifier struct {
	Webhooks *store.Mirror[Webhook]
	mount    *mount.Mount
	source   Source
	configs  store.Table[Config]
	ledgers  *ledgers
	log      *audience
}

// New reads nothing.
func New(mnt *mount.Mount, source Source) *Notifier {
	n := &Notifier{mount: mnt, source: source, configs: store.Table[Config]{Storage: mnt.Storage, Prefix: WebhookPrefix}}
	n.Webhooks = store.NewMirror(n.configs.Names, n.loadWebhook, func(w *Webhook) { w.worker.Stop() })
	n.ledgers = newLedgers(mnt, n.isGone)
	n.log = n.newAudience(logAudience, func(_ context.Context, name string, r reminder.Reminder) error {
		source.Announce(name, r)
		return nil
	})
	return n
}

// Open loads a connection's ledger. Nothing is sent about it before that.
func (n *Notifier) Open(ctx context.Context, name string) error {
	_, err := n.ledgers.Get(ctx, name)
	return err
}

// Invalidate has a connection's ledger read afresh by the next Open.
func (n *Notifier) Invalidate(name string) { n.ledgers.Invalidate(name) }

// Forget deletes a connection's ledger.
func (n *Notifier) Forget(ctx context.Context, name string) error { return n.ledgers.delete(ctx, name) }

// Flush repeats the saves that failed.
func (n *Notifier) Flush(ctx context.Context) {
	all, _ := n.ledgers.Loaded()
	for _, l := range all {
		n.ledgers.save(ctx, l)
	}
}

// Remind starts delivery of what is pending for a connection. It does no I/O.
func (n *Notifier) Remind(name string) {
	n.log.enqueue(name)
	webhooks, _ := n.Webhooks.Loaded()
	for _, w := range webhooks {
		w.enqueue(name)
	}
}

// Close ends all deliveries, and waits for them.
func (n *Notifier) Close() {
	n.log.worker.Stop()
	n.Webhooks.Close()
}

// isGone reports whether an audience is known to have been deleted.
func (n *Notifier) isGone(id string) bool {
	webhooks, complete := n.Webhooks.Loaded()
	return complete && id != logAudience && !slices.ContainsFunc(webhooks, func(w *Webhook) bool { return w.id == id })
}
