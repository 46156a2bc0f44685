package tokencache

import "time"

// CredentialState is what is known of the credentials in use.
type CredentialState struct {
	// Untried credentials have never been sent to the server.
	Untried bool
	// Accepted credentials have brought this process a token, and have not been
	// rejected since. It is not stored, as the save of a later rejection may have failed.
	Accepted bool
	// RejectedSince is zero unless the server has rejected these or earlier
	// credentials, and has issued no token since.
	RejectedSince time.Time
}

// afterFailure is the CredentialState after a request that was sent and brought no token.
func (s CredentialState) afterFailure(f *Failure, now time.Time) CredentialState {
	s.Untried = false
	if f.Class != Rejected {
		return s
	}
	s.Accepted = false
	if !s.isRejected() {
		s.RejectedSince = now
	}
	return s
}

func (s CredentialState) isRejected() bool { return !s.RejectedSince.IsZero() }

// rejection describes a rejection whose details were lost in a restart or a write. It
// is nil if there is none.
func (s CredentialState) rejection() *Failure {
	switch {
	case !s.isRejected():
		return nil
	case s.Untried:
		return &Failure{Class: Rejected, Err: ErrEarlierRejected}
	}
	return &Failure{Class: Rejected, Err: ErrStillRejected}
}
