package tokencache

import "time"

// Verdict is what the server has made of the credentials in use.
type Verdict int

// The verdicts.
const (
	// Unconfirmed credentials have been sent, and this process has seen neither a
	// token nor a refusal. A stored success is no more than that, since the save
	// of a later refusal may have failed.
	Unconfirmed Verdict = iota
	Untried
	Accepted
	Refused
)

// Standing is what is known of the credentials in use. Only a token ends a
// refusal, so credentials that replace refused ones inherit it.
type Standing struct {
	Verdict      Verdict
	RefusedSince time.Time // zero unless there is a refusal that no token has ended
}

// StoredStanding is the Standing that a process starts with.
func StoredStanding(untried bool, refusedSince time.Time) Standing {
	s := Standing{Verdict: Untried, RefusedSince: refusedSince}
	if untried {
		return s
	}
	return s.afterSending()
}

func (s Standing) hasRefusal() bool { return !s.RefusedSince.IsZero() }

func (s Standing) afterReplacing() Standing {
	return Standing{Verdict: Untried, RefusedSince: s.RefusedSince}
}

// afterSending follows a request that brought no verdict.
func (s Standing) afterSending() Standing {
	switch {
	case s.hasRefusal():
		s.Verdict = Refused
	case s.Verdict == Untried:
		s.Verdict = Unconfirmed
	}
	return s
}

func (s Standing) afterRefusal(now time.Time) Standing {
	if !s.hasRefusal() {
		s.RefusedSince = now
	}
	s.Verdict = Refused
	return s
}
