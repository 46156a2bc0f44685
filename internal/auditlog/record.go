package auditlog

import (
	"bytes"
	"maps"
	"slices"

	"github.com/segmentio/encoding/json"
)

// A record is a JSON object that is no entry, such as log shippers and log stores make. One
// rule reads them all: each object in a record is an entry or another record, and each string
// is a line of the log.

// maxRecords is how deeply records and their arrays can be nested, which keeps the time linear.
const maxRecords = 16

// streamFields say which process and which of its outputs a record is from.
var streamFields = []string{"stream", "_PID"}

// maxStream limits the name of a stream, which each of a record's fields copies.
const maxStream = 512

// record is given the fields of p.
func (r *Reader) record(fields map[string]json.RawMessage, p part) {
	if string(fields["MESSAGE"]) == "null" {
		r.report(p.line, causeLeftOut)
	}
	if fields["N_DROPPED"] != nil {
		r.report(p.line, causeDropped)
	}
	if fieldsOf(fields["request"])["operation"] != nil { // It is an entry that has lost a field that it needs.
		r.report(p.line, causeCut)
	}
	stream := p.stream
	for _, name := range streamFields {
		stream += string(fields[name])
	}
	stream = stream[:min(len(stream), maxStream)]
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		r.value(part{text: fields[name], line: p.line, stream: stream + "/" + name, records: p.records + 1})
	}
}

// value is given a JSON value from a record.
func (r *Reader) value(p part) {
	if p.records > maxRecords {
		r.judge(p.text, p.line)
		return
	}
	switch p.text[0] {
	case '{':
		r.object(p)
	case '"':
		r.message([]byte(textOf(p.text)), p)
	case '[':
		r.array(p)
	}
}

func (r *Reader) array(p part) {
	var elements []json.RawMessage
	if decode(p.text, &elements) != nil {
		r.report(p.line, causeCut)
		return
	}
	if text, ok := bytesOf(elements); ok {
		r.message(text, p)
		return
	}
	for _, element := range elements {
		r.value(part{text: element, line: p.line, stream: p.stream, records: p.records + 1})
	}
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
func (r *Reader) message(text []byte, p part) {
	p.text = bytes.TrimRight(text, "\r\n")
	p.mayGoOn = len(p.text) == len(text)
	r.join(p)
}
