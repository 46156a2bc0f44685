package mount

import (
	"context"
	"sync"
)

// Worker runs a job in the background, one run at a time, and holds no
// goroutine between runs.
type Worker struct {
	job    func(context.Context)
	ctx    context.Context
	cancel context.CancelFunc
	runs   sync.WaitGroup

	mu      sync.Mutex
	wanted  bool
	running bool
}

// NewWorker returns a Worker that ends with the mount at the latest.
func (m *Mount) NewWorker(job func(context.Context)) *Worker {
	w := &Worker{job: job}
	w.ctx, w.cancel = context.WithCancel(m.Ctx)
	return w
}

// Wake makes sure that a run starts after this call.
func (w *Worker) Wake() {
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

func (w *Worker) next() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running, w.wanted = w.wanted && w.ctx.Err() == nil, false
	return w.running
}

// Stop cancels the current run, waits for it and allows no more.
func (w *Worker) Stop() {
	w.mu.Lock()
	w.cancel()
	w.mu.Unlock()
	w.runs.Wait()
}
