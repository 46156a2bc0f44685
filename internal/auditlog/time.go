package auditlog

import (
	"bytes"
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
