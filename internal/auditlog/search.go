package auditlog

import (
	"bytes"
	"regexp"
	"slices"
)

// maxBrokenObjects is how often the search of one line starts again, which keeps its time linear.
const maxBrokenObjects = 32

// wholeEntry reads the usual line, which is one entry after any prefix, in one pass. It
// returns nil for any other, and for one that is long enough to be nested too deeply.
func wholeEntry(text []byte, ofRecord stamp) (e *Entry, prefix []byte) {
	start := indexObject(text)
	if start < 0 || len(text) > maxNesting {
		return nil, nil
	}
	e = parseEntry(text[start:], ofRecord)
	if e == nil || e.Time.IsZero() {
		return nil, nil
	}
	return e, text[:start]
}

// search goes through the JSON objects of a whole line. Each is an entry or a record.
func (r *Reader) search(p part) {
	fromServer := isFromServer(p.text)
	r.isKnownLog = r.isKnownLog || fromServer
	r.hasText = r.hasText || len(bytes.Trim(p.text, "\ufeff \t")) > 0

	rest := p.text
	for broken := 0; ; {
		start := indexObject(rest)
		if start < 0 || broken == maxBrokenObjects {
			r.judge(rest, p.line)
			return
		}
		r.judge(rest[:start], p.line)
		rest = rest[start:]

		p.text = leadingObject(rest)
		if p.text != nil && r.object(p) {
			rest = rest[len(p.text):]
			continue
		}
		if !fromServer {
			r.report(p.line, causeCut)
		}
		// After a write that failed halfway, a whole entry follows on the same line.
		broken++
		rest = rest[1:]
	}
}

var (
	// partOfEntry matches the keys that only an entry has, also if they are escaped; the
	// keys that an entry starts and ends with; and the very start or end of an object.
	partOfEntry = regexp.MustCompile(`"(auth|client_token|display_name|mount_point|mount_type|remote_address)\\*":` +
		`|"(error|request|response|time|type)":["{]|^\s*\{$|^[^{]*"\}+$|^\}\}+$`)

	hashInYAML = regexp.MustCompile(`^ *(- |[\w.-]+: )+['"]?hmac-sha256:`)
	partOfJSON = regexp.MustCompile(`\w"[:}]`)

	droppedMessages = regexp.MustCompile(`Suppressed \d+ messages from|messages.* due to rate-limiting`)
	// In syslog's file this follows journald's name. In journald's own JSON, which has lost nothing, it stands alone.
	notForwarded = regexp.MustCompile(`systemd-journal.*Forwarding to syslog missed \d+ messages`)
)

var serverMarks = []string{"[TRACE]", "[DEBUG]", "[INFO]", "[WARN]", "[ERROR]", "==> "}

// isFromServer holds for a line of the server's own log, as text or as JSON.
func isFromServer(text []byte) bool {
	prefix, rest := cutAtJSON(text[:min(len(text), 200)])
	if bytes.HasPrefix(rest, []byte(`{"@level":`)) || bytes.HasPrefix(rest, []byte(`{"@caller":`)) {
		return true
	}
	return slices.ContainsFunc(serverMarks, func(mark string) bool { return bytes.Contains(prefix, []byte(mark)) })
}

// cutAtJSON cuts text before its first brace or quote, if it has one.
func cutAtJSON(text []byte) (prefix, rest []byte) {
	for i, b := range text {
		if b == '{' || b == '"' {
			return text[:i], text[i:]
		}
	}
	return text, nil
}

// judge reports text outside any JSON object if it shows that an entry is missing.
func (r *Reader) judge(text []byte, line int) {
	has := func(s string) bool { return bytes.Contains(text, []byte(s)) }
	// Each pattern is tried only after a quicker test.
	switch {
	case slices.ContainsFunc(text, isBinary):
		r.report(line, causeNotText)
	case has("hmac-sha256:"):
		r.report(line, causeOfHash(text))
	case bytes.ContainsAny(text, `"{}`) && partOfEntry.Match(text):
		r.report(line, causeCut)
	case has(" messages ") && droppedMessages.Match(text):
		r.report(line, causeDropped)
	case has("syslog missed") && notForwarded.Match(text):
		r.report(line, causeMissed)
	case has(" blob data]"):
		r.report(line, causeLeftOut)
	}
}

// causeOfHash says why text that is in no JSON object has a hash in it.
func causeOfHash(text []byte) string {
	switch {
	case hashInYAML.Match(text):
		return causeYAML
	case partOfJSON.Match(text):
		return causeCut
	}
	return causeFlattened
}

// isBinary holds for the control characters that a program does not write to a terminal.
func isBinary(b byte) bool { return b < '\a' || b == 0x1f }
