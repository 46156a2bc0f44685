package main

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const progressInterval = time.Second

// progress counts the bytes that are written to it, and shows the count on a terminal.
type progress struct {
	read    atomic.Int64
	stopped chan struct{}
	showing sync.WaitGroup
}

func startProgress(con console, logs []*logFile) *progress {
	p := &progress{stopped: make(chan struct{})}
	var total int64
	for _, log := range logs {
		total += log.size
	}
	if con.isTerminal {
		p.showing.Go(func() { p.show(con.err, total) })
	}
	return p
}

func (p *progress) Write(b []byte) (int, error) {
	p.read.Add(int64(len(b)))
	return len(b), nil
}

// stop returns once the count is off the screen.
func (p *progress) stop() {
	close(p.stopped)
	p.showing.Wait()
}

func (p *progress) show(terminal io.Writer, total int64) {
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	width := 0
	for {
		select {
		case <-ticker.C:
			line := progressLine(p.read.Load(), total)
			fmt.Fprintf(terminal, "\r%-*s", width, line)
			width = max(width, len(line))
		case <-p.stopped:
			if width > 0 {
				fmt.Fprintf(terminal, "\r%*s\r", width, "")
			}
			return
		}
	}
}

// progressLine gives no total if a pipe or a growing file has taken the count past it.
func progressLine(read, total int64) string {
	const megabyte = 1e6
	if read >= total {
		return fmt.Sprintf("Read %d MB", read/megabyte)
	}
	return fmt.Sprintf("Read %d of %d MB", read/megabyte, total/megabyte)
}
