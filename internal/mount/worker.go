package mount

import "context"

// Worker runs a job in the background, one run at a time.
type Worker struct {
	wanted, done chan struct{}
	cancel       context.CancelFunc
}

// NewWorker returns a Worker that ends with the mount at the latest.
func (m *Mount) NewWorker(job func(context.Context)) *Worker {
	ctx, cancel := context.WithCancel(m.Ctx)
	w := &Worker{make(chan struct{}, 1), make(chan struct{}), cancel}
	go func() {
		defer close(w.done)
		for ctx.Err() == nil {
			select {
			case <-w.wanted:
				job(ctx)
			case <-ctx.Done():
			}
		}
	}()
	return w
}

// Wake makes sure that a run starts after this call.
func (w *Worker) Wake() {
	select {
	case w.wanted <- struct{}{}:
	default:
	}
}

// Stop cancels the current run, waits for it and allows no more.
func (w *Worker) Stop() {
	w.cancel()
	<-w.done
}
