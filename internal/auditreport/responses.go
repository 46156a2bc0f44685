package auditreport

import "time"

const (
	// maxApart is how far apart two devices, or two shippers, can date one response.
	maxApart = 2 * time.Minute
	// maxRemembered keeps memory flat. A mask is in entry after entry, so it repeats within that many.
	maxRemembered = 10_000
)

// responseIDs notices an ID that several requests share. That is a mask which looksRandom has
// missed, and under it those requests count as one.
type responseIDs struct {
	recent   map[key]response
	isShared bool
}

// response is what the entries with one ID have shown.
type response struct {
	path  string
	times period
}

func (ids *responseIDs) add(id key, path string, at time.Time) {
	if ids.recent == nil || len(ids.recent) == maxRemembered {
		ids.recent = map[key]response{}
	}
	known, isKnown := ids.recent[id]
	times := known.times.with(period{at, at})
	if isKnown && known.path != path || times.length() >= maxApart {
		ids.isShared = true
	}
	ids.recent[id] = response{path, times}
}
