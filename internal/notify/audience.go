package notify

import (
	"context"
	"sync"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

// audience gets each reminder once: the log, or a webhook. Each has its own
// worker, so a slow one delays no other.
type audience struct {
	id       string
	notifier *Notifier
	deliver  deliverFunc
	worker   *mount.Worker
	queue    sync.Map // names of connections that have something pending
}

type deliverFunc func(ctx context.Context, name string, r reminder.Reminder) error

func (n *Notifier) newAudience(id string, deliver deliverFunc) *audience {
	a := &audience{id: id, notifier: n, deliver: deliver}
	a.worker = n.mount.NewWorker(a.drain)
	return a
}

// pending returns what a has yet to be told about a connection, and the ledger
// to note it in.
func (a *audience) pending(name string) ([]reminder.Reminder, *ledger) {
	l := a.notifier.Ledgers.Peek(name)
	facts, ok := a.notifier.source.Facts(name)
	if l == nil || !ok {
		return nil, nil
	}
	return facts.Pending(a.notifier.mount.Now(), l.sent(a.id)), l
}

func (a *audience) enqueue(name string) {
	if pending, _ := a.pending(name); len(pending) > 0 {
		a.queue.Store(name, nil)
		a.worker.Wake()
	}
}

// drain stops at the first failure; the rest wait for the next Remind.
func (a *audience) drain(ctx context.Context) {
	if !a.notifier.source.Active() {
		return
	}
	for name := range a.queue.Range {
		a.queue.Delete(name)
		pending, l := a.pending(name.(string))
		for _, r := range pending {
			if ctx.Err() != nil || a.deliver(ctx, l.name, r) != nil {
				return
			}
			l.record(a.id, r)
			a.notifier.Ledgers.save(a.notifier.mount.Ctx, l)
		}
	}
}
