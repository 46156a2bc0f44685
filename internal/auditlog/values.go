package auditlog

import (
	"bytes"
	"math"
	"regexp"
	"strconv"
	"time"

	"github.com/segmentio/encoding/json"
)

var hashForm = regexp.MustCompile(`^hmac-sha256:[0-9a-f]{64}$`)

// IsHash holds for a value as an audit device hashes it.
func IsHash(value []byte) bool {
	return bytes.HasPrefix(value, []byte("hmac-")) && hashForm.Match(value)
}

// A log store that decodes an entry can write its numbers and times back in another way. These
// types take the usual ways, and stay zero for any other value, such as a hash.

// Seconds is a number of seconds, with or without a fraction or quotes.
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

// Time is a date and a time with its zone, or Unix time in seconds or milliseconds.
type Time struct{ time.Time }

var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 UTC"}

// UnmarshalJSON never fails.
func (t *Time) UnmarshalJSON(value []byte) error {
	text := string(bytes.Trim(value, `"`))
	for _, layout := range timeLayouts {
		if parsed, err := time.Parse(layout, text); err == nil {
			t.Time = parsed.UTC()
			return nil
		}
	}
	t.Time = unixTime(text)
	return nil
}

// unixTime tells the unit by the number's size, for the years from 2001 to 2286.
func unixTime(text string) time.Time {
	number, _ := strconv.ParseFloat(text, 64)
	switch {
	case 1e9 <= number && number < 1e10:
		return time.UnixMicro(int64(math.Round(number * 1e6))).UTC()
	case 1e12 <= number && number < 1e13:
		return time.UnixMicro(int64(math.Round(number * 1e3))).UTC()
	}
	return time.Time{}
}

// timeKeys are where a log shipper puts an entry's time if it moves that: in the entry, or in a record around it.
var timeKeys = []string{"@timestamp", "timestamp", "date"}

func movedTime(fields map[string]json.RawMessage) time.Time {
	for _, name := range timeKeys {
		var t Time
		if fields[name] != nil && decode(fields[name], &t) == nil && !t.IsZero() {
			return t.Time
		}
	}
	return time.Time{}
}
