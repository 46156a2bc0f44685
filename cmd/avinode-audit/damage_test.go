package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	february    = "-since=2026-02-01 -until=2026-03-01"
	halfAnEntry = `{"auth":{"accessor":"hm`
)

func reviewOf(t *testing.T, period string, logs ...string) result {
	dir := t.TempDir()
	for i, log := range logs {
		save(t, filepath.Join(dir, fmt.Sprint(i)), log)
	}
	return runOn("", append([]string{"access", dir}, strings.Fields(period)...)...)
}

func gzipped(t *testing.T, text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return packed.String()
}

func inJournald(t *testing.T, process, message string) string {
	record, err := json.Marshal(map[string]string{"_PID": process, "MESSAGE": strings.TrimSpace(message)})
	require.NoError(t, err)
	return string(record) + "\n"
}

func TestDamage_OutsideThePeriodIsOnlyMentioned(t *testing.T) {
	const cut = halfAnEntry + "\n"
	reads := func(times ...string) string { return readsAt(t, times...) }
	late := inJournald(t, "1", reads("02-10")) + inJournald(t, "1", halfAnEntry) + inJournald(t, "2", reads("03-02")) + inJournald(t, "1", reads("03-03"))
	for name, tc := range map[string]struct {
		log, period     string
		outside, inside int // the line, or 0
	}{
		"before it":            {reads("01-01") + cut + reads("01-02", "02-10"), february, 2, 0},
		"after it":             {reads("02-10", "03-01") + cut + reads("03-02"), february, 3, 0},
		"across its start":     {reads("01-31") + cut + reads("02-01"), february, 0, 2},
		"across its end":       {reads("02-28") + cut + reads("03-01"), february, 0, 2},
		"across all of it":     {reads("01-31") + cut + reads("03-01"), february, 0, 2},
		"in it":                {reads("02-10") + cut + reads("02-11"), february, 0, 2},
		"before and in it":     {reads("01-01") + cut + reads("01-02") + cut + reads("02-11"), february, 2, 4},
		"at the file's start":  {cut + reads("01-01", "02-10"), february, 0, 1},
		"at the file's end":    {reads("02-10", "03-02") + cut, february, 0, 3},
		"with no period":       {reads("01-01") + cut + reads("01-02"), "", 0, 2},
		"out of order":         {reads("01-01") + cut + reads("01-02", "02-10T12:02", "02-10T12:01", "02-10T12:00"), february, 0, 2},
		"in order to a minute": {reads("01-01") + cut + reads("01-02", "02-10T12:01", "02-10T12:00"), february, 2, 0},
		"a step back over it":  {reads("02-01") + cut + reads("01-31T23:59"), february, 0, 2},
		"a step back into it":  {reads("03-01") + cut + reads("02-28T23:59"), february, 0, 2},
		"a part that was held": {late, february, 0, 2},
		"after such a part":    {late + cut + reads("03-04"), february, 5, 2},
	} {
		t.Run(name, func(t *testing.T) {
			got := reviewOf(t, tc.period, tc.log)
			mentioned, gaps, _ := strings.Cut(got.err, "The rows may be incomplete")
			assert.Equal(t, tc.inside > 0, got.exit == exitIncomplete, got.err)
			for line, text := range map[int]string{tc.outside: mentioned, tc.inside: gaps} {
				assert.Equal(t, line > 0, strings.Contains(text, "cut short"), got.err)
				assert.Equal(t, line > 0, strings.Contains(text, fmt.Sprintf("/0:%d: an entry is cut short or cannot be read.", line)), got.err)
			}
		})
	}
	fromAPipe := runOn(reads("01-01")+cut+reads("01-02", "02-10"), "access", "-since=2026-02-01", "-")
	assert.Equal(t, exitIncomplete, fromAPipe.exit)
	assert.Contains(t, reviewOf(t, "", reads("01-01")+cut+reads("01-02")).err, "The next entry is of 2026-01-02T00:00:00Z.")
}

func TestDamage_HalfALineEndsOnlyALogThatIsBeingWritten(t *testing.T) {
	reads := func(times ...string) string { return readsAt(t, times...) }
	newest := reads("02-01", "03-10T12:00")
	for name, tc := range map[string]struct {
		log, period string
		isCutShort  bool
	}{
		"an hour old":                 {reads("03-10T11:00") + halfAnEntry, "", false},
		"older":                       {reads("03-10T10:59") + halfAnEntry, "", true},
		"before the period":           {reads("01-10") + halfAnEntry, february, true},
		"after the period":            {reads("03-01") + halfAnEntry, february, false},
		"after it, newest first":      {reads("03-02", "03-01") + halfAnEntry, february, true},
		"compressed":                  {gzipped(t, newest+halfAnEntry), "", true},
		"UTF-16":                      {strings.Join(strings.Split(newest+halfAnEntry, ""), "\x00") + "\x00", "", false},
		"with no entry yet":           {halfAnEntry, "", false},
		"in a line of the server's":   {reads("01-10") + `{"@level":"info","@mess`, "", true},
		"between the parts of a line": {reads("01-10") + inJournald(t, "1", halfAnEntry), "", true},
		"a whole line with a brace":   {reads("01-10") + inJournald(t, "1", "goroutine 1 {"), "", false},
		"only its newline is missing": {strings.TrimSpace(reads("01-10")), "", false},
	} {
		t.Run(name, func(t *testing.T) {
			got := reviewOf(t, tc.period, tc.log, newest)
			assert.Equal(t, tc.isCutShort, strings.Contains(got.err, "/0: it ends in half a line"), got.err)
			assert.Equal(t, tc.isCutShort, got.exit == exitIncomplete, got.err)
		})
	}
}
