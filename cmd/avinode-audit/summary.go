package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

// maxGaps is how many reasons are given for rows that may be incomplete.
const maxGaps = 10

// summary is what a reader needs to judge the rows.
type summary struct {
	files     int
	report    report
	query     auditreport.Query
	collector *auditreport.Collector
	gaps      []string
}

func writeSummary(w io.Writer, s summary) {
	fmt.Fprintln(w)
	if s.report.rows == 0 {
		fmt.Fprintln(w, "No rows.")
	}
	for _, caller := range s.collector.UnseenCallers() {
		fmt.Fprintf(w, "-caller=%s matches nobody in these logs.\n", printable(caller))
	}
	if s.report.rows > 0 && s.query.WantsTokens {
		fmt.Fprintln(w, "A token's policies are all that it has had at any time in these logs. It may have lost some, or gained others.")
	}
	if keys := slices.Sorted(maps.Keys(s.report.omitted)); keys != nil {
		fmt.Fprintf(w, "A row lists only the first %d values of a key of metadata. There are more of: %s.\n",
			auditreport.MaxValues, shortList(keys, 0, maxCell))
	}
	if !s.query.Since.IsZero() {
		fmt.Fprintf(w, "Entries before %s are left out.\n", timeText(s.query.Since))
	}
	if !s.query.Until.IsZero() {
		fmt.Fprintf(w, "Entries from %s on are left out.\n", timeText(s.query.Until))
	}
	first, last := s.collector.Span()
	if first.IsZero() {
		fmt.Fprintf(w, "The logs span no time: there is no audit entry in %s.\n", count(s.files, "file"))
	} else {
		fmt.Fprintf(w, "The logs span %s to %s, in %s.\n", timeText(first), timeText(last), count(s.files, "file"))
	}
	fmt.Fprintln(w, "Every node's log is needed, and this command cannot tell if one is missing.")
	if len(s.gaps) == 0 {
		return
	}

	fmt.Fprintln(w, "\nThe rows may be incomplete:")
	// The last gaps are about the logs as a whole, so those in the middle are left out.
	for i, gap := range s.gaps {
		switch {
		case i < maxGaps/2 || i >= len(s.gaps)-maxGaps/2:
			for line := range strings.SplitSeq(gap, "\n") {
				fmt.Fprintln(w, " ", printable(line))
			}
		case i == maxGaps/2:
			fmt.Fprintf(w, "  (%d more are left out here.)\n", len(s.gaps)-maxGaps)
		}
	}
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
