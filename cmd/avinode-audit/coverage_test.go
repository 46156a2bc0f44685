package main

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

var (
	entryTime = regexp.MustCompile(`"time":"[^"]*"`)
	firstRead = regexp.MustCompile(`.*"token_id":"[0-9a-f]{16}".*\n`)
)

// readsAt returns the response to a read for each time, which is a day of 2026 such as 03-02, perhaps with a time such as T12:30.
func readsAt(t *testing.T, times ...string) (log string) {
	read := firstRead.FindString(textOf(t, vaultLog))
	for _, at := range times {
		if !strings.Contains(at, "T") {
			at += "T00:00"
		}
		log += strings.ReplaceAll(entryTime.ReplaceAllString(read, `"time":"2026-`+at+`:00Z"`), `"id":"`, `"id":"`+at)
	}
	return log
}

func TestSummary_ShowsWhatTheLogsCover(t *testing.T) {
	dir := t.TempDir()
	save(t, dir+"/audit.log", readsAt(t, "01-02", "01-31", "03-01T12:30", "03-20", "03-31T23:00"))
	save(t, dir+"/empty.log", "")
	got := runOn("", "access", "-since=2026-01-01", "-until=2026-04-01", dir)
	assert.Equal(t, exitComplete, got.exit)
	assert.Equal(t, `
Entries before 2026-01-01T00:00:00Z are left out.
Entries from 2026-04-01T00:00:00Z on are left out.
The logs span 2026-01-02T00:00:00Z to 2026-03-31T23:00:00Z, in 2 files.
The longest silences, in which no log has an entry:
  2026-01-31T00:00:00Z to 2026-03-01T12:30:00Z (29d12h30m)
  2026-01-02T00:00:00Z to 2026-01-31T00:00:00Z (29d)
  2026-03-01T12:30:00Z to 2026-03-20T00:00:00Z (18d11h30m)
These files hold no entry:
  `+dir+`/empty.log
Every node's log is needed, and this command cannot tell if one is missing.
This is avinode-audit v0.0.0-dev.
`, got.err)
}

func TestMaxSilence_MakesEachLongerOneAReasonToExit2(t *testing.T) {
	log := readsAt(t, "01-01T01:00", "01-01T03:00", "01-01T06:00")
	for limit, want := range map[string]int{"3h": 0, "179m": 1, "1h": 2, "59 minutes": 3} {
		for _, command := range []string{"access", "changes"} {
			t.Run(command+" with "+limit, func(t *testing.T) {
				got := runOn(log, command, "-since=2026-01-01", "-until=2026-01-01 06:30", "-max-silence", limit, "-")
				assert.Equal(t, want, strings.Count(got.err, "longer than -max-silence"), got.err)
				assert.Equal(t, want > 0, got.exit == exitIncomplete)
			})
		}
	}
	assert.Contains(t, runOn(log, "access", "-since=2026-01-01", "-max-silence=1d", "-").err, "No log has an entry from 2026-01-01T06:00:00Z to 20")
}

func TestLengthText_IsTakenBackByMaxSilence(t *testing.T) {
	for _, want := range []time.Duration{61 * time.Second, 2 * time.Hour, 48 * time.Hour, 49*time.Hour + time.Second} {
		var got time.Duration
		assert.NoError(t, setPeriod(&got)(lengthText(want)))
		assert.Equal(t, want, got)
	}
}
