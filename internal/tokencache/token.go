package tokencache

import (
	"crypto/sha256"
	"encoding/hex"
	"time"
)

// MinLife is the least life a token can have left and still count as live.
const MinLife = 2 * time.Second

// Token is an access token and its life, on the wall clock.
type Token struct {
	Value     string
	IssuedAt  time.Time // when the request was sent
	ExpiresAt time.Time
	Asked     time.Duration // the lifetime that was asked for
	Reported  bool          // a caller has said that the API refuses it

	// deadline is ExpiresAt on the monotonic clock.
	deadline time.Time
	took     time.Duration // the request's time, if this process made it
}

// ID is a short one-way fingerprint of the token: the first 16 hex digits of
// its SHA-256. The zero Token has none.
func (t Token) ID() string {
	if t.Value == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(t.Value))
	return hex.EncodeToString(sum[:8])
}

func (t Token) lifetime() time.Duration { return t.ExpiresAt.Sub(t.IssuedAt) }

// left believes whichever clock gives less: the wall clock can be set back,
// and the monotonic clock stops while a machine is suspended.
func (t Token) left(wall time.Time) time.Duration {
	if t.Value == "" {
		return 0
	}
	return min(t.ExpiresAt.Sub(wall), time.Until(t.deadline))
}

// anchored ties a token from storage to this process's monotonic clock.
func (t Token) anchored(wall time.Time) Token {
	if t.IssuedAt.Sub(wall) > MinLife {
		// Our clock is behind the issuer's, so the token's age is unknown.
		return Token{}
	}
	t.deadline = time.Now().Add(min(t.ExpiresAt.Sub(wall), t.lifetime()))
	return t
}
