package auditlog

import (
	"bytes"
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/segmentio/encoding/json"
)

// Time is a date and a time with its zone, or Unix time in seconds or milliseconds, as a log
// store can write it back. It stays zero for any other value, such as a hash.
type Time struct{ time.Time }

var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 UTC"}

// UnmarshalJSON never fails.
func (t *Time) UnmarshalJSON(value []byte) error {
	text := string(bytes.Trim(value, `"`))
	t.Time = cmp.Or(zonedTime(text), unixTime(text))
	return nil
}

func zonedTime(text string) time.Time {
	for _, layout := range timeLayouts {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed.UTC()
		}
	}
	return time.Time{}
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

// stamp is a time that can be an entry's. A log shipper can add its own too, such as the day or the
// second at which it got the entry. So Unix time, or a time under date, is used only if there is no other.
type stamp struct {
	time       time.Time
	isFallback bool
}

// UnmarshalJSON never fails.
func (s *stamp) UnmarshalJSON(value []byte) error {
	*s = stampOf(value)
	return nil
}

func stampOf(value []byte) stamp {
	text := string(bytes.Trim(value, `"`))
	if t := zonedTime(text); !t.IsZero() {
		return stamp{time: t}
	}
	return stamp{time: unixTime(text), isFallback: true}
}

func (s stamp) isPreferred() bool { return !s.time.IsZero() && !s.isFallback }

// or returns s, unless the next is better.
func (s stamp) or(next stamp) stamp {
	if s.time.IsZero() || s.isFallback && next.isPreferred() {
		return next
	}
	return s
}

// timeKeys are where a log shipper puts an entry's time if it moves that: in the entry, or in a record around it.
var timeKeys = []struct {
	name       string
	isFallback bool
}{
	{name: "@timestamp"},
	{name: "timestamp"},
	{name: "date", isFallback: true},
}

func movedTime(fields map[string]json.RawMessage) (best stamp) {
	for _, key := range timeKeys {
		if value := fields[key.name]; value != nil {
			s := stampOf(value)
			s.isFallback = s.isFallback || key.isFallback
			best = best.or(s)
		}
	}
	return best
}
