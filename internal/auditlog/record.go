package auditlog

import (
	"bytes"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/segmentio/encoding/json"
)

// A record is a JSON object that is no entry, such as log shippers and log stores make. One
// rule reads them all: each object in a record is an entry or another record, and each string
// is a line of the log.
//
// A record can also have traces of an entry: its keys, or its hashes. Beside an entry those are
// copies that a log store has made. With none, the entry was flattened or has lost a field.

// maxRecords is how deeply records and their arrays can be nested, which keeps the time linear.
const maxRecords = 16

// maxStream limits the name of a stream, which each of a record's fields copies.
const maxStream = 512

var flattenedKey = regexp.MustCompile(`(?i)request[._/](operation|path|mount_type)\w*"\s*:`)

// isEntryKey holds for a name that ends in a key which only an entry has.
func isEntryKey(name string) bool {
	return slices.ContainsFunc([]string{"client_token", "mount_type", "remote_address"}, func(key string) bool {
		return len(name) >= len(key) && strings.EqualFold(name[len(name)-len(key):], key)
	})
}

// object reads an entry or a record of a line, and reports whether that is valid JSON.
func (r *Reader) object(p part) (isValid bool) {
	taken, timeless := r.taken, r.timeless
	isValid, hasTrace := r.entryOrRecord(p)
	if hasTrace && r.taken == taken {
		r.reportTrace(p, timeless)
	}
	return isValid
}

// reportTrace says why p has the traces of an entry, and not that entry. It is given r.timeless as it was before p.
func (r *Reader) reportTrace(p part, timeless int) {
	switch {
	case r.timeless > timeless:
		r.report(p.line, causeNoTime)
	case flattenedKey.Match(p.text):
		r.report(p.line, causeFlattened)
	default:
		r.report(p.line, causeCut)
	}
}

func (r *Reader) entryOrRecord(p part) (isValid, hasTrace bool) {
	if e := parseEntry(p.text, p.time); e != nil {
		if !e.Time.IsZero() {
			r.yield(e)
			return true, false
		}
		r.timeless++
	}
	fields := fieldsOf(p.text)
	return fields != nil, r.record(fields, p)
}

// record is given the fields of p.
func (r *Reader) record(fields map[string]json.RawMessage, p part) (hasTrace bool) {
	if string(fields["MESSAGE"]) == "null" {
		r.report(p.line, causeLeftOut)
	}
	if fields["N_DROPPED"] != nil {
		r.report(p.line, causeDropped)
	}
	stream := streamOf(fields, p.stream)
	at := movedTime(fields).or(p.time)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		inValue := r.value(part{text: fields[name], line: p.line, time: at, stream: stream + "/" + name, records: p.records + 1})
		inKey := isEntryKey(name) && string(fields[name]) != "null"
		hasTrace = hasTrace || inValue || inKey
	}
	isFromServer := textOf(fields["@level"]) != "" // Its own log has some of an entry's keys.
	return hasTrace && !isFromServer
}

// streamOf adds to the stream that a record is in which process, and which of its outputs, it is from.
func streamOf(fields map[string]json.RawMessage, outer string) string {
	stream := outer + string(fields["stream"]) + string(fields["_PID"])
	return stream[:min(len(stream), maxStream)]
}

// value is given a JSON value from a record.
func (r *Reader) value(p part) (hasTrace bool) {
	if p.records > maxRecords {
		r.judge(p.text, p.line)
		return false
	}
	switch p.text[0] {
	case '{':
		_, hasTrace = r.entryOrRecord(p)
	case '"':
		hasTrace = r.message([]byte(textOf(p.text)), p)
	case '[':
		hasTrace = r.array(p)
	}
	return hasTrace
}

func (r *Reader) array(p part) (hasTrace bool) {
	var elements []json.RawMessage
	if decode(p.text, &elements) != nil {
		r.report(p.line, causeCut)
		return false
	}
	if text, ok := bytesOf(elements); ok {
		return r.message(text, p)
	}
	p.records++
	array, atStart, timeless := p, r.taken, r.timeless
	for _, element := range elements {
		p.text = element
		before := r.taken
		if r.value(p) && r.taken == before {
			hasTrace = true
		}
	}
	// In an array of records, one's entry does not account for another's traces.
	if hasTrace && r.taken > atStart {
		r.reportTrace(array, timeless)
	}
	return hasTrace
}

// bytesOf reads the array of numbers that journalctl gives for a message that is not
// printable UTF-8. It is not ok for an array that is not text.
func bytesOf(elements []json.RawMessage) (text []byte, ok bool) {
	for _, element := range elements {
		var b byte
		if decode(element, &b) != nil || isBinary(b) {
			return nil, false
		}
		text = append(text, b)
	}
	return text, true
}

// message takes text that the value p held. Docker ends a line's last part with a newline.
func (r *Reader) message(text []byte, p part) (hasTrace bool) {
	if r.unfinished[p.stream] == nil && IsHash(text) {
		return true
	}
	p.text = bytes.TrimRight(text, "\r\n")
	p.mayGoOn = len(p.text) == len(text)
	r.join(p)
	return false
}
