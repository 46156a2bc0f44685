package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

// shownSilences is how many of the longest silences are always shown.
const shownSilences = 3

// summary is what a reader needs to judge the rows.
type summary struct {
	opts      *options
	logs      []*logFile
	collector *auditreport.Collector
	report    report
}

// gaps says why the rows may be incomplete.
func (s summary) gaps() (gaps []string) {
	gaps, _ = s.findingsOfFiles()
	if limit := s.opts.maxSilence; limit > 0 {
		for _, silence := range s.collector.Silences(limit, s.opts.now) {
			gaps = append(gaps, "No log has an entry from "+silenceText(silence)+", which is longer than -max-silence.")
		}
	}
	return slices.Concat(gaps, s.collector.Gaps(), s.report.gaps)
}

func (s summary) findingsOfFiles() (gaps, outside []string) {
	_, newest := s.collector.Span()
	for _, log := range s.logs {
		itsGaps, itsOutside := log.findings(newest)
		gaps = append(gaps, itsGaps...)
		outside = append(outside, itsOutside...)
	}
	return gaps, outside
}

func (s summary) write(w io.Writer, gaps []string) {
	fmt.Fprintln(w)
	s.writeAboutRows(w)
	s.writeCoverage(w)
	fmt.Fprintf(w, "This is avinode-audit %s.\n", version())
	writeList(w, "\nThe rows may be incomplete:", gaps)
}

func (s summary) writeAboutRows(w io.Writer) {
	if s.report.rows == 0 {
		fmt.Fprintln(w, "No rows.")
	}
	for _, caller := range s.collector.UnseenCallers() {
		fmt.Fprintf(w, "-caller=%s matches nobody in these logs.\n", printable(caller))
	}
	if s.report.rows > 0 && s.opts.query.WantsTokens {
		fmt.Fprintln(w, "A token's policies are all that it has had at any time in these logs. It may have lost some, or gained others.")
	}
	if keys := slices.Sorted(maps.Keys(s.report.omitted)); keys != nil {
		fmt.Fprintf(w, "A row lists only the first %d values of a key of metadata. There are more of: %s.\n",
			auditreport.MaxValues, shortList(keys, 0, maxCell))
	}
}

func (s summary) writeCoverage(w io.Writer) {
	if since := s.opts.query.Since; !since.IsZero() {
		fmt.Fprintf(w, "Entries before %s are left out.\n", timeText(since))
	}
	if until := s.opts.query.Until; !until.IsZero() {
		fmt.Fprintf(w, "Entries from %s on are left out.\n", timeText(until))
	}
	files := count(len(s.logs), "file")
	first, last := s.collector.Span()
	if first.IsZero() {
		fmt.Fprintf(w, "The logs span no time: there is no audit entry in %s.\n", files)
	} else {
		fmt.Fprintf(w, "The logs span %s to %s, in %s.\n", timeText(first), timeText(last), files)
		s.writeSilences(w)
	}

	var empty []string
	for _, log := range s.logs {
		if log.damage.last.IsZero() {
			empty = append(empty, log.name())
		}
	}
	writeList(w, "These files hold no entry:", empty)
	_, outside := s.findingsOfFiles()
	writeList(w, "This damage is outside the period:", outside)
	fmt.Fprintln(w, "Every node's log is needed, and this command cannot tell if one is missing.")
}

func (s summary) writeSilences(w io.Writer) {
	silences := s.collector.Silences(time.Minute, s.opts.now)
	if silences == nil {
		fmt.Fprintln(w, "The period has no silence of more than a minute.")
	}
	longest := silences[:min(len(silences), shownSilences)]
	writeList(w, "The longest silences, in which no log has an entry:", each(longest, silenceText))
}

// writeList writes nothing if there are no items.
func writeList(w io.Writer, heading string, items []string) {
	if len(items) == 0 {
		return
	}
	fmt.Fprintln(w, heading)
	for _, item := range items {
		for line := range strings.SplitSeq(item, "\n") {
			fmt.Fprintln(w, " ", printable(line))
		}
	}
}

func silenceText(s auditreport.Silence) string {
	return fmt.Sprintf("%s to %s (%s)", timeText(s.From), timeText(s.To), lengthText(s.Length()))
}

// lengthText is a period as -max-silence takes it.
func lengthText(d time.Duration) string {
	text := ""
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}} {
		if d >= unit.length {
			text += fmt.Sprintf("%d%s", d/unit.length, unit.name)
		}
		d %= unit.length
	}
	return text
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
