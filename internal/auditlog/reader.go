// Package auditlog reads the audit logs of Vault and OpenBao, in the forms in which
// people have them. It accounts for every line: one that may have held an entry, and
// cannot be read, is a Problem.
//
// A log goes through these steps, each in a file of its own:
//
//	encoding.go  undoes compression and UTF-16
//	reader.go    cuts the text into lines
//	csv.go       or into cells, if it is a CSV export
//	join.go      puts together a line that was split
//	search.go    finds the entries in a line, and judges the rest of it
//	record.go    takes the lines out of a log shipper's record, which go to join.go again
//
// For example, Docker has split one entry, and written each part in a record:
//
//	{"log":"{\"type\":\"request\",\"requ","stream":"stdout"}
//	{"log":"est\":{…},\"time\":\"…\"}\n","stream":"stdout"}
//
// Reader.advance gives the first line to join. Its object is closed and is no entry, so it goes
// through search to record, which hands each string to message. The text of "log" has no newline
// at its end, so it may go on, and it leaves an object open. Join therefore holds it in
// Reader.unfinished, under a stream whose name is made of "stdout" and "log".
//
// The second line takes the same way. This time join finds the held part under that stream, and
// adds the new one, which closes the object. The whole line goes to search, where parseEntry
// accepts it, and Next returns the entry. Had another entry come in place of the second part, the
// first would have gone to search as it was, and Next would have returned a Problem for line 1.
package auditlog

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// MaxLine is the length of the longest line that is read. It is the size of the largest
// request that Vault takes by default, where an entry of the plugin has 2 KiB.
const MaxLine = 32 << 20

// Problem says that entries may be missing. Its cause never quotes the log.
type Problem struct {
	Line  int
	Cause string
}

func (p *Problem) Error() string { return fmt.Sprintf("line %d: %s", p.Line, p.Cause) }

const (
	causeCut      = "an entry is cut short or cannot be read"
	causeNotText  = "this is not text; unpack an archive, and give each compressed log as a file of its own"
	causeTooLong  = "the line is over the limit of 32 MiB"
	causeDropped  = "the system's log dropped messages here"
	causeMissed   = "syslog missed messages here, which journald's own log has; export that with journalctl -o json --all"
	causeLeftOut  = "journalctl left out a message; run it with --all"
	causeOtherLog = "this is neither an audit log in JSON nor a server's output"

	causeNoTime    = "an entry has no time that can be read; export the entries with their own time field, or with one that has a zone"
	causeFlattened = "an entry's fields are flattened or not in JSON; export each whole entry, as the JSON that Vault wrote"
	causeYAML      = "an entry is in YAML; export it as JSON, as with --format=json"
)

// Reader reads one log.
type Reader struct {
	source io.Reader
	text   *bufio.Reader
	rows   *rowReader   // nil unless text is CSV
	long   bytes.Buffer // a line that does not fit in text's buffer
	isDone bool

	isCompressed    bool
	endsInHalfALine bool

	line       int // the number of the line that is being read
	wholeLines int // how many have ended in a newline
	unfinished map[string]*unfinished
	heldBytes  int // in unfinished

	found       []finding // what Next has yet to return
	taken       int       // how many entries were found, and parts of what may be one were held
	timeless    int       // how many were refused only because they have no time
	lastProblem Problem
	isKnownLog  bool // It has had an entry, a problem or a line of the server's own.
	hasText     bool
}

// finding has either an entry or a problem.
type finding struct {
	entry   *Entry
	problem *Problem
}

// NewReader returns a reader of the log in source.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: source, unfinished: map[string]*unfinished{}}
}

// Next returns the next entry, or io.EOF at the end of the log. Any other error is a
// *Problem, after which Next can be called again.
func (r *Reader) Next() (*Entry, error) {
	for len(r.found) == 0 {
		if r.isDone {
			return nil, io.EOF
		}
		if err := r.advance(); err != nil {
			r.end(err)
		}
	}
	next := r.found[0]
	r.found = r.found[1:]
	if next.problem != nil {
		return nil, next.problem
	}
	return next.entry, nil
}

// Line is the number of the last line that Next has read. A Problem can be of an earlier
// line, since a part is held while the lines of other streams go by.
func (r *Reader) Line() int { return r.line }

// EndsInHalfALine holds, after io.EOF, for a log that is still being written, or else has been
// cut short. The log itself does not show which, so this is no Problem.
func (r *Reader) EndsInHalfALine() bool { return r.endsInHalfALine }

// IsCompressed is known once Next has been called.
func (r *Reader) IsCompressed() bool { return r.isCompressed }

// open reads the start of the log, to see how it is encoded.
func (r *Reader) open() error {
	text, isCompressed, err := plainText(r.source)
	if err != nil {
		return err
	}
	r.text = text
	r.isCompressed = isCompressed
	// If this fails, text gives the error again after what it has.
	start, _ := text.Peek(bufferSize)
	if isCSV(start) {
		r.rows = newRowReader(text, separatorOf(start))
	}
	return nil
}

// advance takes in one more line.
func (r *Reader) advance() error {
	r.line++
	if r.text == nil {
		if err := r.open(); err != nil {
			return err
		}
	}
	if r.rows != nil {
		return r.advanceRow()
	}
	text, err := r.readLine()
	if err == nil {
		r.wholeLines++
	}
	text = bytes.TrimRight(text, "\r\n")
	if len(text) > 0 {
		r.join(part{text: text, line: r.line, mayGoOn: err != nil})
	}
	return err
}

// readLine returns nothing of a line that is too long.
func (r *Reader) readLine() ([]byte, error) {
	text, err := r.text.ReadSlice('\n')
	if !errors.Is(err, bufio.ErrBufferFull) {
		return text, err
	}
	r.long.Reset()
	length := 0
	for {
		length += len(text)
		if length <= MaxLine {
			r.long.Write(text)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			break
		}
		text, err = r.text.ReadSlice('\n')
	}
	if length > MaxLine {
		r.report(r.line, causeTooLong)
		return nil, err
	}
	return r.long.Bytes(), err
}

// end is given the error that ended the reading.
func (r *Reader) end(err error) {
	r.isDone = true
	r.finishAll()
	if !errors.Is(err, io.EOF) {
		r.report(r.line, causeOfFailure(err))
	}
	if r.hasText && !r.isKnownLog {
		r.report(1, causeOtherLog)
	}
}

func (r *Reader) yield(e *Entry) {
	r.isKnownLog = true
	r.taken++
	r.found = append(r.found, finding{entry: e})
}

// report gives a cause once for a line.
func (r *Reader) report(line int, cause string) {
	r.isKnownLog = true
	problem := Problem{Line: line, Cause: cause}
	if problem != r.lastProblem {
		r.lastProblem = problem
		r.found = append(r.found, finding{problem: &problem})
	}
}
