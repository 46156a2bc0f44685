package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

const standardInput = "-"

// logFile is a log to read, and what was found in it.
type logFile struct {
	path   string
	size   int64       // 0 for a pipe
	listed os.FileInfo // as it was before any log was read; nil for standard input

	err          error // It could not be opened.
	isRotated    bool  // since it was listed
	isCompressed bool
	hasHalfALine bool // at its end
	damage       damage
}

// readLogs reads one file on each core.
func readLogs(logs []*logFile, q auditreport.Query, into *auditreport.Collector, con console) {
	progress := startProgress(con, logs)
	defer progress.stop()

	// With the largest first, no core is left with a long file at the end.
	queue := make(chan *logFile, len(logs))
	for _, log := range slices.SortedStableFunc(slices.Values(logs), func(a, b *logFile) int { return cmp.Compare(b.size, a.size) }) {
		queue <- log
	}
	close(queue)
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for log := range queue {
				log.damage = damage{since: q.Since, until: q.Until}
				log.openAndRead(con.in, progress, into)
			}
		})
	}
	workers.Wait()
}

func (l *logFile) openAndRead(stdin io.Reader, progress *progress, into *auditreport.Collector) {
	if l.err != nil {
		return
	}
	if l.path == standardInput {
		l.read(io.TeeReader(stdin, progress), into)
		return
	}
	file, err := os.Open(l.path)
	if err != nil {
		l.err = err
		return
	}
	defer file.Close()
	l.read(io.TeeReader(file, progress), into)

	read, err := file.Stat()
	if err == nil && l.listed.Mode().IsRegular() {
		l.isRotated = !os.SameFile(l.listed, read) || read.Size() < l.size
	}
}

func (l *logFile) read(source io.Reader, into *auditreport.Collector) {
	reader := auditlog.NewReader(source)
	for {
		entry, err := reader.Next()
		if problem, ok := errors.AsType[*auditlog.Problem](err); ok {
			l.damage.addProblem(*problem)
			continue
		}
		if err != nil {
			break
		}
		l.damage.addEntry(entry.Time, reader.Line())
		into.Add(entry)
	}
	l.isCompressed = reader.IsCompressed()
	l.hasHalfALine = reader.EndsInHalfALine()
}

func (l *logFile) name() string {
	if l.path == standardInput {
		return "standard input"
	}
	return printable(l.path)
}

// findings says why the file may have lost entries of the period, and which damage is only
// outside that. It is given the time of the newest entry in all logs.
func (l *logFile) findings(newest time.Time) (gaps, outside []string) {
	name := l.name()
	if l.err != nil {
		return []string{fmt.Sprintf("%s: it cannot be read: %v.", name, errors.Unwrap(l.err))}, nil
	}
	if l.isRotated {
		gaps = append(gaps, name+": it was replaced, or shrank, while the logs were being read. Run this again, or on a copy of the logs.")
	}
	if l.isCutShort(newest) {
		gaps = append(gaps, name+": it ends in half a line, and is no longer being written, so it has been cut short. Copy it again.")
	}
	// Standard input can be several logs, one after another, so its order proves nothing.
	if l.path == standardInput || l.damage.isOutOfOrder {
		return append(gaps, l.damage.all.sentences(name)...), nil
	}
	return append(gaps, l.damage.inPeriod().sentences(name)...), l.damage.outside.sentences(name)
}

// isCutShort tells such a file from one that is still being written.
func (l *logFile) isCutShort(newest time.Time) bool {
	const longestPause = time.Hour
	last := l.damage.last
	isOld := !last.IsZero() && newest.Sub(last) > longestPause
	isPastThePeriod := l.damage.isAfterThePeriod(last) && !l.damage.isOutOfOrder
	return l.hasHalfALine && (l.isCompressed || isOld) && !isPastThePeriod
}
