// Package reminder works out from dates alone what people need to be told
// about a connection.
package reminder

import (
	"fmt"
	"time"
)

const (
	day  = 24 * time.Hour
	week = 7 * day
	// Avinode turns a connection off after disabledAfter without use.
	unusedAfter   = 45 * day
	disabledAfter = 60 * day
)

// Stage names a kind of reminder.
type Stage string

// The stages.
const (
	DueSoon  Stage = "rotation_due_soon"
	Overdue  Stage = "rotation_overdue"
	Expired  Stage = "secret_expired"
	Rejected Stage = "credentials_rejected"
	Working  Stage = "credentials_working"
	Unused   Stage = "connection_unused"
)

// Topic groups the stages that supersede each other. Only the latest of a topic is
// sent. Any other stage is a topic of its own, so it cannot displace one of these.
// Topics are stored.
func (s Stage) Topic() string {
	switch s {
	case DueSoon, Overdue, Expired:
		return "rotation"
	case Rejected, Working:
		return "credentials"
	case Unused:
		return "use"
	}
	return string(s)
}

// Reminder is one thing to tell people, once.
type Reminder struct {
	Stage       Stage
	Since       time.Time // when it fell due
	Deadline    time.Time // when to have acted by
	Expiry      time.Time // the secret's, if known; rotation stages only
	Description string    // the connection's
	Site        string    // the connection's

	rejectionKey string // for Working, the Key of the rejection
	datesVersion int    // for a rotation stage, the Secret's
}

// Key is the same for as long as the reminder is, and differs from that of
// every other reminder about the connection. Keys are stored.
func (r Reminder) Key() string {
	if r.Stage == Working {
		return string(Working) + "/" + r.rejectionKey
	}
	key := fmt.Sprintf("%s/%d/%d", r.Stage, r.Deadline.Unix(), r.Since.Unix())
	if r.datesVersion == 0 {
		return key
	}
	return fmt.Sprintf("%s/%d", key, r.datesVersion)
}

// Secret is a client secret's dates and its rotation policy.
type Secret struct {
	CreatedAt    time.Time
	ExpiresAt    time.Time     // zero if unknown
	RotateAfter  time.Duration // zero for no age limit
	RemindBefore time.Duration
	// DatesVersion goes up when the deadline or the expiry moves. So a reminder that
	// was due, stopped being due and is due again counts as a new one.
	DatesVersion int
}

// RotateBy is the earlier of the age limit and the expiry, or zero if the
// secret has neither.
func (s Secret) RotateBy() time.Time {
	if s.RotateAfter == 0 {
		return s.ExpiresAt
	}
	ageLimit := s.CreatedAt.Add(s.RotateAfter)
	if !s.ExpiresAt.IsZero() && s.ExpiresAt.Before(ageLimit) {
		return s.ExpiresAt
	}
	return ageLimit
}

// HasSameDeadlines reports whether s is due, and expires, when other does.
func (s Secret) HasSameDeadlines(other Secret) bool {
	return s.RotateBy().Equal(other.RotateBy()) && s.ExpiresAt.Equal(other.ExpiresAt)
}

// HasExpired is false for a secret whose expiry is unknown.
func (s Secret) HasExpired(now time.Time) bool {
	return !s.ExpiresAt.IsZero() && !now.Before(s.ExpiresAt)
}

// State is ok, due_soon, overdue or expired.
func (s Secret) State(now time.Time) string {
	switch s.rotation(now).Stage {
	case DueSoon:
		return "due_soon"
	case Overdue:
		return "overdue"
	case Expired:
		return "expired"
	}
	return "ok"
}

// rotation has no Stage while nothing is due.
func (s Secret) rotation(now time.Time) Reminder {
	r := Reminder{Deadline: s.RotateBy(), Expiry: s.ExpiresAt, datesVersion: s.DatesVersion}
	switch {
	case r.Deadline.IsZero():
	case s.HasExpired(now):
		r.Stage = Expired
		r.Deadline = s.ExpiresAt
		r.Since = weekly(s.ExpiresAt, now)
	case !now.Before(r.Deadline):
		// A secret past its age limit still gets the countdown to its expiry.
		r.Stage = Overdue
		r.Since = weekly(r.Deadline, now)
		if step := s.countdown(s.ExpiresAt, now); step.After(r.Since) {
			r.Since = step
		}
	default:
		r.Since = s.countdown(r.Deadline, now)
		if !r.Since.IsZero() {
			r.Stage = DueSoon
		}
	}
	return r
}

// countdown returns the latest reminder time before deadline that has passed. It is
// zero if none has, or if deadline is zero. The times are RemindBefore, 7 days and 1
// day ahead. If RemindBefore is under a day, which is probably a mistake, the
// reminders at 7 days and 1 day are still sent.
func (s Secret) countdown(deadline, now time.Time) time.Time {
	var latest time.Time
	for _, before := range [...]time.Duration{day, week, s.RemindBefore} {
		step := deadline.Add(-before)
		wanted := before <= s.RemindBefore || s.RemindBefore < day
		passed := !now.Before(step)
		if wanted && passed && step.After(latest) {
			latest = step
		}
	}
	return latest
}

// weekly returns the start of the week, counted from start, that now is in.
func weekly(start, now time.Time) time.Time { return start.Add(now.Sub(start).Truncate(week)) }

// ConnectionState is all that a connection's reminders depend on.
type ConnectionState struct {
	Secret
	Description   string
	Site          string    // which Avinode a person must log in to: an environment or a host
	LastUsed      time.Time // when a token was last issued, or else when records began
	RejectedSince time.Time // zero unless Avinode has rejected the credentials since
	Accepted      bool      // the credentials in use have been seen to bring a token, and not rejected since
}

// Due returns the reminders that are due now, at most one for each topic.
func (c ConnectionState) Due(now time.Time) []Reminder {
	var due []Reminder
	if !c.RejectedSince.IsZero() {
		due = append(due, Reminder{Stage: Rejected, Since: c.RejectedSince, Deadline: c.RejectedSince})
	}
	if r := c.rotation(now); r.Stage != "" {
		due = append(due, r)
	}
	if since := c.LastUsed.Add(unusedAfter); !now.Before(since) {
		due = append(due, Reminder{Stage: Unused, Since: since, Deadline: c.LastUsed.Add(disabledAfter)})
	}
	for i := range due {
		due[i].Description = c.Description
		due[i].Site = c.Site
	}
	return due
}

// Delivered is what one recipient was last sent: for each topic, the Key of a
// reminder.
type Delivered map[string]string

// Record notes that r was delivered.
func (s Delivered) Record(r Reminder) {
	if r.Stage == Working {
		delete(s, r.Stage.Topic())
		return
	}
	s[r.Stage.Topic()] = r.Key()
}

// Pending returns what a recipient has yet to be sent. A recovery notice goes only to
// one that heard of the rejection, and only once the credentials have brought a token.
func (c ConnectionState) Pending(now time.Time, delivered Delivered) []Reminder {
	var pending []Reminder
	rejection := delivered[Working.Topic()]
	if rejection != "" && c.Accepted {
		recovery := Reminder{Stage: Working, Since: c.LastUsed, Description: c.Description, rejectionKey: rejection}
		pending = append(pending, recovery)
	}
	for _, r := range c.Due(now) {
		if delivered[r.Stage.Topic()] != r.Key() {
			pending = append(pending, r)
		}
	}
	return pending
}
