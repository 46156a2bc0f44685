package notify

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

// receiver is the far end of an audience.
type receiver interface {
	wants(name string) bool
	// pause is how long until it can be sent anything.
	pause() time.Duration
	// ready is false while a reminder waits to be tried again.
	ready(name string, r reminder.Reminder) bool
	deliver(ctx context.Context, name string, r reminder.Reminder) (delivered bool)
}

// logReceiver takes everything, at once.
type logReceiver func(name string, r reminder.Reminder)

func (logReceiver) wants(string) bool                    { return true }
func (logReceiver) pause() time.Duration                 { return 0 }
func (logReceiver) ready(string, reminder.Reminder) bool { return true }
func (announce logReceiver) deliver(_ context.Context, name string, r reminder.Reminder) bool {
	announce(name, r)
	return true
}

// audience gets each reminder once: the log, or a webhook. Each has its own
// worker, so a slow one delays no other.
type audience struct {
	id       string
	notifier *Notifier
	receiver receiver
	worker   *mount.Worker

	mu     sync.Mutex
	queue  []string // names of connections that have something pending
	queued map[string]bool
}

func (n *Notifier) newAudience(id string, r receiver) *audience {
	a := &audience{id: id, notifier: n, receiver: r, queued: map[string]bool{}}
	a.worker = n.mount.NewWorker(a.drain)
	return a
}

// pending returns what a has yet to be told about a connection, and the ledger
// to note it in.
func (a *audience) pending(name string) ([]reminder.Reminder, *ledger) {
	l := a.notifier.Ledgers.Peek(name)
	if l == nil || !a.receiver.wants(name) {
		return nil, nil
	}
	facts, ok := a.notifier.source.Facts(name)
	if !ok {
		return nil, nil
	}
	return facts.Pending(a.notifier.mount.Now(), l.sent(a.id)), l
}

func (a *audience) enqueue(name string) {
	if pending, _ := a.pending(name); len(pending) == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.queued[name] {
		a.queue = append(a.queue, name)
		a.queued[name] = true
	}
	a.worker.Wake()
}

func (a *audience) dequeue() (name string, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.queue) == 0 {
		return "", false
	}
	name = a.queue[0]
	a.queue = a.queue[1:]
	delete(a.queued, name)
	return name, true
}

// drain sends one reminder of each connection in turn, so none can hold up
// another. Each is worked out just before it goes, so it is still true. One
// that is not ready drops out until the next Remind.
func (a *audience) drain(ctx context.Context) {
	if !a.notifier.source.Active() {
		return
	}
	storageWorks := true
	for ctx.Err() == nil {
		if wait := a.receiver.pause(); wait > 0 {
			a.worker.WakeAfter(wait)
			return
		}
		name, ok := a.dequeue()
		if !ok {
			return
		}
		pending, l := a.pending(name)
		i := slices.IndexFunc(pending, func(r reminder.Reminder) bool { return a.receiver.ready(name, r) })
		if i < 0 {
			continue
		}
		if a.receiver.deliver(ctx, name, pending[i]) {
			l.record(a.id, pending[i])
			// After a save that fails, the rest are left to SaveSoon.
			if storageWorks {
				storageWorks = a.notifier.Ledgers.save(l)
			}
		}
		a.enqueue(name)
	}
}
