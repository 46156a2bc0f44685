package auditlog

import (
	"bytes"
	"regexp"
	"strconv"
	"time"
)

var hashForm = regexp.MustCompile(`^hmac-sha256:[0-9a-f]{64}$`)

// IsHash holds for a value as an audit device hashes it.
func IsHash(value []byte) bool {
	return bytes.HasPrefix(value, []byte("hmac-")) && hashForm.Match(value)
}

// Seconds is a number of seconds, with or without a fraction or quotes, as a log store can write
// it back. It stays zero for any other value, such as a hash.
type Seconds struct{ time.Duration }

// UnmarshalJSON never fails.
func (s *Seconds) UnmarshalJSON(value []byte) error {
	const longest = 100 * 365 * 24 * time.Hour
	seconds, err := strconv.ParseFloat(string(bytes.Trim(value, `"`)), 64)
	if err == nil && seconds > 0 && seconds < longest.Seconds() {
		s.Duration = time.Duration(seconds) * time.Second
	}
	return nil
}
