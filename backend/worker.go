package backend

import (
	"context"
	"sync"
)

// worker runs a job in the background, one run at a time, and holds no
// goroutine between runs.
type worker struct {
	job    func(context.Context)
	ctx    context.Context
	cancel context.CancelFunc
	runs   sync.WaitGroup

	mu      sync.Mutex
	wanted  bool
	running bool
}

func newWorker(ctx context.Context, job func(context.Context)) *worker {
	w := &worker{job: job}
	w.ctx, w.cancel = context.WithCancel(ctx)
	return w
}

// wake makes sure that a run starts after this call.
func (w *worker) wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wanted = true
	if w.running || w.ctx.Err() != nil {
		return
	}
	w.running = true
	w.runs.Go(func() {
		for w.next() {
			w.job(w.ctx)
		}
	})
}

func (w *worker) next() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running, w.wanted = w.wanted && w.ctx.Err() == nil, false
	return w.running
}

// stop cancels the current run, waits for it and allows no more.
func (w *worker) stop() {
	w.mu.Lock()
	w.cancel()
	w.mu.Unlock()
	w.runs.Wait()
}
