package auditlog

import (
	"bytes"
	"cmp"
	"maps"
	"regexp"
	"slices"
)

// Docker, Kubernetes' runtimes and journald each split a long line, and each marks that in
// its own way, if at all. But any first part leaves a JSON object open. So such a part is held,
// and the later lines of its stream are added to it until the object is closed.

// minUnmarkedSplit is the least length at which any of them splits a line. A shorter line
// of plain text that leaves an object open has been cut.
const minUnmarkedSplit = 8 << 10

// part is a line, or a part of one.
type part struct {
	text    []byte
	line    int    // where it starts in the file
	time    stamp  // of the record that it was inside, if that has one
	stream  string // Only the parts of one stream belong together.
	records int    // how many records it was inside
	mayGoOn bool   // Nothing says that the line ends here.
}

// unfinished is a line whose end has not come yet.
type unfinished struct {
	part
	nesting    nesting
	lastLine   int
	mayBeEntry bool // Its first part starts an object with a key, and does not just have a brace.
}

// join passes p on to search, once it has the whole of its line.
func (r *Reader) join(p part) {
	h := headerOf(p.text)
	p.stream += h.stream
	p.mayGoOn = p.mayGoOn || h.isPartial
	body := p.text[h.length:]

	u := r.unfinished[p.stream]
	if u != nil && startsAnew(body, p.mayGoOn) {
		r.finish(u)
		u = nil
	}
	if u == nil {
		r.begin(p, body)
		return
	}
	u.nesting.follow(body)
	u.mayGoOn = p.mayGoOn
	r.hold(u, body)
}

// begin takes a line, or the first part of one.
func (r *Reader) begin(p part, body []byte) {
	if e, prefix := wholeEntry(p.text, p.time); e != nil {
		r.judge(prefix, p.line)
		r.yield(e)
		return
	}
	u := &unfinished{part: p}
	if p.mayGoOn || len(body) >= minUnmarkedSplit || startsIndentedJSON(body) {
		u.nesting.follow(body)
	}
	if !u.nesting.isOpen() {
		r.search(p)
		return
	}
	u.text = nil
	u.mayBeEntry = indexObject(body) >= 0
	r.unfinished[p.stream] = u
	r.hold(u, p.text)
}

// hold adds text to u, and finishes u if that was its end.
func (r *Reader) hold(u *unfinished, text []byte) {
	if r.heldBytes+len(text) > MaxLine {
		r.release(u)
		r.report(u.line, causeTooLong)
		return
	}
	if u.mayBeEntry {
		r.taken++
	}
	r.heldBytes += len(text)
	u.text = append(u.text, text...)
	u.lastLine = r.line
	if !u.nesting.isOpen() {
		r.finish(u)
	}
}

func (r *Reader) release(u *unfinished) {
	delete(r.unfinished, u.stream)
	r.heldBytes -= len(u.text)
}

func (r *Reader) finish(u *unfinished) {
	r.release(u)
	r.search(u.part)
}

// finishAll is for the end of the log. Finishing a record can leave a line of its own unfinished.
func (r *Reader) finishAll() {
	for len(r.unfinished) > 0 {
		inOrder := slices.SortedFunc(maps.Values(r.unfinished), func(a, b *unfinished) int {
			return cmp.Or(a.line-b.line, cmp.Compare(a.stream, b.stream))
		})
		for _, u := range inOrder {
			if r.unfinished[u.stream] == u {
				r.finishAtEnd(u)
			}
		}
	}
}

var onceInEntry = regexp.MustCompile(`operation\\*":`)

// finishAtEnd forgives the half line that a log ends in while it is being written. It does
// not if that line has a whole entry, or more than one, as in an export that was cut off.
func (r *Reader) finishAtEnd(u *unfinished) {
	earlier := len(r.found)
	r.finish(u)
	hasSeveral := len(onceInEntry.FindAllIndex(u.text, 2)) > 1
	isLast := u.mayGoOn && u.lastLine >= r.wholeLines && !hasSeveral
	isMoreThanCut := func(f finding) bool { return f.problem == nil || f.problem.Cause != causeCut }
	if !isLast || slices.ContainsFunc(r.found[earlier:], isMoreThanCut) {
		return
	}
	// A whole record can hold a message that merely has a brace.
	if len(r.found) > earlier || u.lastLine > r.wholeLines {
		r.endsInHalfALine = true
	}
	r.found = r.found[:earlier]
}

// startsAnew holds for a line that cannot be the rest of another.
func startsAnew(body []byte, mayGoOn bool) bool {
	e, _ := wholeEntry(body, stamp{})
	isWholeRecord := !mayGoOn && indexObject(body) == 0 && len(leadingObject(body)) == len(body)
	return e != nil || isWholeRecord || isFromServer(body)
}

// startsIndentedJSON holds for the first line of JSON that was printed for people to read.
func startsIndentedJSON(body []byte) bool {
	return string(bytes.Trim(body, "\ufeff[, \t")) == "{"
}

// header is what a container runtime or the system's log puts before each part of a line.
type header struct {
	length    int
	stream    string
	isPartial bool
}

// runtimeHeader is that of Kubernetes' CRI: a time, a stream, and P for partial or F for full.
var runtimeHeader = regexp.MustCompile(`^\d{4}-\S+ (stdout|stderr) ([PF]) `)

func headerOf(text []byte) header {
	prefix, _ := cutAtJSON(text)
	// The pattern is tried only after a quicker test.
	if bytes.Contains(prefix, []byte(" std")) {
		if m := runtimeHeader.FindSubmatch(text); m != nil {
			return header{length: len(m[0]), stream: string(m[1]), isPartial: m[2][0] == 'P'}
		}
	}
	// That of syslog and journalctl ends like "vault[42]: ".
	const end = "]: "
	start, _, found := bytes.Cut(prefix, []byte(end))
	if !found {
		return header{}
	}
	process := start[bytes.LastIndexByte(start, ' ')+1:]
	return header{length: len(start) + len(end), stream: string(process)}
}
