package tokencache

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxTries bounds the credentials that get a try within one wait.
const maxTries = 16

// Client is whom a wait belongs to, whichever Cache or write was told of it.
type Client struct{ Server, ID string }

// Digest tells a client's credentials from its others.
type Digest [sha256.Size]byte

// Wait is one that a server has asked of a client.
type Wait struct {
	Client
	Until time.Time
	Salt  string
	Tried []string // salted digests of the credentials that have met it
}

// meet notes credentials, and reports whether they are new to w and it had room for them.
func (w *Wait) meet(credentials Digest) bool {
	mac := hmac.New(sha256.New, []byte(w.Salt))
	mac.Write(credentials[:])
	salted := hex.EncodeToString(mac.Sum(nil))
	if slices.Contains(w.Tried, salted) || len(w.Tried) >= maxTries {
		return false
	}
	w.Tried = append(w.Tried, salted)
	return true
}

// WaitStore keeps waits beyond the process, and reports its own errors.
type WaitStore interface {
	Load(context.Context) ([]Wait, error)
	Put(context.Context, Wait) error
	Delete(context.Context, Client) error
}

// Waits hold back all of a client's requests for as long as its server has asked,
// but for one try of untried credentials, so that no wait can block a rotation.
type Waits struct {
	ctx    context.Context
	wall   func() time.Time
	store  WaitStore
	saver  *saver
	loaded atomic.Bool

	mu       sync.Mutex
	byClient map[Client]*Wait // with Until on the monotonic clock
	unsaved  map[Client]bool
}

func newWaits(ctx context.Context, wall func() time.Time, store WaitStore) *Waits {
	return &Waits{
		ctx:      ctx,
		wall:     wall,
		store:    store,
		saver:    newSaver(),
		byClient: map[Client]*Wait{},
		unsaved:  map[Client]bool{},
	}
}

// Remaining is how long client has yet to wait.
func (w *Waits) Remaining(client Client) time.Duration {
	w.load()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.remaining(client)
}

func (w *Waits) remaining(client Client) time.Duration {
	wait := w.byClient[client]
	if wait == nil {
		return 0
	}
	return max(0, time.Until(wait.Until))
}

// Impose has client wait for d, unless it is to wait longer already. credentials
// are those that the server asked it of. Flush stores it.
func (w *Waits) Impose(client Client, credentials Digest, d time.Duration) {
	w.load()
	w.mu.Lock()
	defer w.mu.Unlock()
	remaining := w.remaining(client)
	if remaining == 0 {
		w.byClient[client] = &Wait{Client: client, Salt: rand.Text()}
	}
	wait := w.byClient[client]
	wait.Until = time.Now().Add(max(remaining, min(d, MaxWait)))
	wait.meet(credentials)
	w.noteChange(client)
}

// admit is how long a request with these credentials must wait.
func (w *Waits) admit(client Client, credentials Digest, untried bool) time.Duration {
	w.load()
	w.mu.Lock()
	defer w.mu.Unlock()
	remaining := w.remaining(client)
	if remaining == 0 || !w.byClient[client].meet(credentials) {
		return remaining
	}
	w.noteChange(client)
	if untried {
		return 0
	}
	return remaining
}

func (w *Waits) noteChange(client Client) {
	w.unsaved[client] = true
	w.saver.noteChange()
}

// load reads the stored waits, once. Until that has worked, requests go ahead
// without them: a reader's token matters more.
func (w *Waits) load() {
	if w.loaded.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(w.ctx, storageTimeout)
	defer cancel()
	stored, err := w.store.Load(ctx)
	if err != nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, wait := range stored {
		remaining := min(wait.Until.Sub(w.wall()), MaxWait)
		wait.Until = time.Now().Add(remaining)
		if w.byClient[wait.Client] == nil {
			w.byClient[wait.Client] = &wait
		}
	}
	w.loaded.Store(true)
}

// Flush stores the waits that have changed.
func (w *Waits) Flush() { w.saver.flush(w.ctx, w.save) }

// FlushFor is Flush, if client has a wait. No other client's holds up its readers.
func (w *Waits) FlushFor(client Client) {
	w.mu.Lock()
	isWaiting := w.remaining(client) > 0
	w.mu.Unlock()
	if isWaiting {
		w.Flush()
	}
}

// Prune has the next Flush delete the waits that are over.
func (w *Waits) Prune() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for client := range w.byClient {
		if w.remaining(client) == 0 {
			delete(w.byClient, client)
			w.noteChange(client)
		}
	}
}

func (w *Waits) save(ctx context.Context) error {
	for _, client := range w.unsavedClients() {
		if err := w.saveOne(ctx, client); err != nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.noteChange(client)
			return err
		}
	}
	return nil
}

func (w *Waits) unsavedClients() []Client {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Collect(maps.Keys(w.unsaved))
}

func (w *Waits) saveOne(ctx context.Context, client Client) error {
	wait, holds := w.takeForSaving(client)
	if !holds {
		return w.store.Delete(ctx, client)
	}
	return w.store.Put(ctx, wait)
}

// takeForSaving returns client's wait on the wall clock, if it still holds.
func (w *Waits) takeForSaving(client Client) (Wait, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.unsaved, client)
	remaining := w.remaining(client)
	if remaining == 0 {
		return Wait{}, false
	}
	wait := *w.byClient[client]
	wait.Until = w.wall().Add(remaining)
	return wait, true
}
