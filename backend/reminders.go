package backend

import (
	"context"
	"maps"
	"sync"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

// logAudience is the ID under which the ledger notes log lines and events.
const logAudience = "log"

// audience gets each reminder once: the log and Vault's events, or a webhook.
// Each has its own worker, so a slow one delays no other.
type audience struct {
	*worker
	id    string
	queue sync.Map // names of connections that have something pending
}

// deliverFunc tells an audience of one reminder about a connection.
type deliverFunc func(context.Context, *connection, reminder.Reminder) error

// ledger is what each audience has been told about one connection.
type ledger struct {
	mu         sync.Mutex
	byAudience map[string]reminder.Sent
	unsaved    bool
}

func (b *backend) newAudience(id string, deliver deliverFunc) *audience {
	a := &audience{id: id}
	a.worker = newWorker(b.ctx, func(ctx context.Context) {
		if !b.WriteSafeReplicationState() {
			return
		}
		// After one failure the rest wait for the next tick.
		for name := range a.queue.Range {
			a.queue.Delete(name)
			if conn := b.connections.peek(name.(string)); conn != nil && !b.deliverPending(ctx, conn, id, deliver) {
				return
			}
		}
	})
	return a
}

func (b *backend) audiences() []*audience {
	all := []*audience{b.log}
	for _, h := range b.webhooks.loaded() {
		all = append(all, h.audience)
	}
	return all
}

// remind starts delivery of whatever is pending for conns. It does no I/O.
func (b *backend) remind(conns ...*connection) {
	for _, a := range b.audiences() {
		queued := false
		for _, conn := range conns {
			if len(b.pending(conn, a.id)) > 0 {
				a.queue.Store(conn.name, nil)
				queued = true
			}
		}
		if queued {
			a.wake()
		}
	}
}

func (b *backend) deliverPending(ctx context.Context, conn *connection, id string, deliver deliverFunc) bool {
	for _, r := range b.pending(conn, id) {
		if ctx.Err() != nil || deliver(ctx, conn, r) != nil {
			return false
		}
		conn.sent.record(id, r)
		b.saveSent(b.ctx, conn)
	}
	return true
}

func (b *backend) logReminder(_ context.Context, conn *connection, r reminder.Reminder) error {
	level := hclog.Warn
	if r.Stage == reminder.Working {
		level = hclog.Info
	}
	text := r.Text(*b.mount.Load(), conn.name)
	b.report(level, eventReminder, conn.name, text.Summary,
		"stage", string(r.Stage), "deadline", timestamp(r.Deadline), "action", text.Action, "command", text.Command)
	return nil
}

func (c *connection) facts() reminder.Facts {
	state := c.tokens.State()
	facts := reminder.Facts{Secret: c.config.secret(), LastUsed: state.LastSuccess, RejectedSince: state.RejectedSince}
	if facts.LastUsed.Before(c.config.CreatedAt) {
		facts.LastUsed = c.config.CreatedAt
	}
	return facts
}

// warnings are the reminders that hold now, for a response.
func (b *backend) warnings(conn *connection) []string {
	var warnings []string
	for _, r := range conn.facts().Due(b.now()) {
		warnings = append(warnings, r.Text(*b.mount.Load(), conn.name).String())
	}
	return warnings
}

func (b *backend) pending(conn *connection, id string) []reminder.Reminder {
	facts := conn.facts()
	conn.sent.mu.Lock()
	defer conn.sent.mu.Unlock()
	return facts.Pending(b.now(), conn.sent.byAudience[id])
}

func (l *ledger) record(id string, r reminder.Reminder) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byAudience == nil {
		l.byAudience = map[string]reminder.Sent{}
	}
	// A copy, because a save may be encoding the old one.
	sent := reminder.Sent{}
	maps.Copy(sent, l.byAudience[id])
	sent.Record(r)
	l.byAudience[id], l.unsaved = sent, true
}

func (l *ledger) setUnsaved(unsaved bool) (was bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	was, l.unsaved = l.unsaved, unsaved
	return was
}

// saveSent stores conn's ledger if it has changed. The next tick repeats a
// save that failed.
func (b *backend) saveSent(ctx context.Context, conn *connection) {
	l := conn.sent
	if !l.setUnsaved(false) {
		return
	}
	_, err := b.connections.replace(ctx, conn.name, func(current *connection) (*connection, error) {
		if current == nil || current.sent != l { // It has been deleted.
			return current, nil
		}
		l.mu.Lock()
		sent := maps.Clone(l.byAudience)
		l.mu.Unlock()
		b.dropDeletedAudiences(sent)
		return current, writeEntry(ctx, b.storage, reminderPrefix+conn.name, sent)
	})
	if err != nil {
		l.setUnsaved(true)
		b.Logger().Warn("a restart now would repeat a reminder", "mount", *b.mount.Load(), "connection", conn.name, "error", err)
	}
}

func (b *backend) dropDeletedAudiences(sent map[string]reminder.Sent) {
	if !b.webhooks.isComplete() {
		return
	}
	live := map[string]bool{}
	for _, a := range b.audiences() {
		live[a.id] = true
	}
	maps.DeleteFunc(sent, func(id string, _ reminder.Sent) bool { return !live[id] })
}
