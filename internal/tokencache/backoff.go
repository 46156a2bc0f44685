package tokencache

import (
	"math/rand/v2"
	"time"
)

// backoff remembers the last failure, and allows no request until a wait has
// passed that doubles while failures of one kind follow each other.
type backoff struct {
	failure *Failure
	streak  int // failures in a row before that one
	nextTry time.Time
}

func (b *backoff) fail(f *Failure) {
	if b.failure != nil && b.failure.Class.needsAPerson() == f.Class.needsAPerson() {
		b.streak++
	} else {
		b.streak = 0
	}
	b.failure = f
	b.nextTry = time.Now().Add(waitAfter(f, b.streak))
}

// remaining is zero once a request may be made.
func (b *backoff) remaining() time.Duration { return max(0, time.Until(b.nextTry)) }

// skipWait allows a request now. If that fails too, the wait goes on growing.
func (b *backoff) skipWait() { b.nextTry = time.Time{} }

// lastFailure has the time until the next try, and is nil if there is no failure.
func (b *backoff) lastFailure() *Failure {
	if b.failure == nil {
		return nil
	}
	return &Failure{Class: b.failure.Class, RetryAfter: b.remaining(), Err: b.failure.Err}
}

func waitAfter(f *Failure, streak int) time.Duration {
	asked := min(f.RetryAfter, MaxWait)
	switch {
	case f.Class == RateLimited && asked > 0:
		return asked
	case f.Class.needsAPerson():
		return max(asked, doubled(30*time.Second, streak, 5*time.Minute))
	}
	return max(asked, doubled(time.Second, streak, time.Minute))
}

func doubled(first time.Duration, times int, limit time.Duration) time.Duration {
	wait := first << min(times, 10)
	return min(wait+jitter(wait/4), limit)
}

func jitter(limit time.Duration) time.Duration {
	return rand.N(limit + 1) //nolint:gosec // Spreads load; guards nothing.
}
