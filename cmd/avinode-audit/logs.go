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

// logFile is a log to read, and what went wrong with that.
type logFile struct {
	path      string
	size      int64       // 0 for a pipe
	listed    os.FileInfo // as it was before any log was read; nil for standard input
	isRotated bool        // since it was listed
	err       error       // It could not be opened.
	last      time.Time   // of its last entry, if it has one
	problems  []*problemGroup
}

// problemGroup is the problems of one file that have one cause.
type problemGroup struct {
	first    auditlog.Problem
	count    int
	lastLine int
	next     time.Time // of the entry that follows the last of them
}

// readLogs reads one file on each core.
func readLogs(logs []*logFile, into *auditreport.Collector, con console) {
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
			l.note(problem)
			continue
		}
		if err != nil {
			return
		}
		for _, group := range l.problems {
			if group.next.IsZero() {
				group.next = entry.Time
			}
		}
		l.last = entry.Time
		into.Add(entry)
	}
}

func (l *logFile) note(problem *auditlog.Problem) {
	i := slices.IndexFunc(l.problems, func(g *problemGroup) bool { return g.first.Cause == problem.Cause })
	if i < 0 {
		i = len(l.problems)
		l.problems = append(l.problems, &problemGroup{first: *problem})
	}
	group := l.problems[i]
	group.count++
	group.lastLine = problem.Line
	group.next = time.Time{}
}

func (l *logFile) name() string {
	if l.path == standardInput {
		return "standard input"
	}
	return printable(l.path)
}

// gaps gives one sentence for each cause, however many lines have it.
func (l *logFile) gaps() (gaps []string) {
	name := l.name()
	if l.err != nil {
		return []string{fmt.Sprintf("%s: it cannot be read: %v.", name, errors.Unwrap(l.err))}
	}
	if l.isRotated {
		gaps = append(gaps, name+": it was replaced, or shrank, while the logs were being read. Run this again, or on a copy of the logs.")
	}
	for _, g := range l.problems {
		gap := fmt.Sprintf("%s:%d: %s.", name, g.first.Line, g.first.Cause)
		if g.count > 1 {
			gap += fmt.Sprintf(" This holds for %d lines, of which the last is line %d.", g.count, g.lastLine)
		}
		if !g.next.IsZero() {
			gap += fmt.Sprintf(" The next entry is of %s.", timeText(g.next))
		}
		gaps = append(gaps, gap)
	}
	return gaps
}
