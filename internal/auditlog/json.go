package auditlog

import (
	"bytes"
	"errors"

	"github.com/segmentio/encoding/json"
)

// maxNesting is twice what Vault lets a request have. The decoder has no limit of its
// own, and would run out of stack.
const maxNesting = 20_000

var errTrailingText = errors.New("text follows the JSON value")

// decode is json.Unmarshal, with names matched exactly.
func decode[T any](text []byte, into *T) error {
	rest, err := json.Parse(text, into, json.DontMatchCaseInsensitiveStructFields)
	if err == nil && len(rest) > 0 {
		return errTrailingText
	}
	return err
}

// fieldsOf returns nil unless value is an object. The fields are parts of value, and not copies.
func fieldsOf(value json.RawMessage) map[string]json.RawMessage {
	fields := map[string]json.RawMessage{} // The decoder would make a large one.
	rest, err := json.Parse(value, &fields, json.DontCopyRawMessage)
	if err != nil || len(rest) > 0 {
		return nil
	}
	return fields
}

// textOf returns "" unless value is a string.
func textOf(value json.RawMessage) string {
	var text string
	if decode(value, &text) != nil {
		return ""
	}
	return text
}

// indexObject returns where the first JSON object with a key starts in text, or -1.
func indexObject(text []byte) int {
	for at := 0; ; at++ {
		skipped := bytes.IndexByte(text[at:], '{')
		if skipped < 0 {
			return -1
		}
		at += skipped
		inside := bytes.TrimLeft(text[at+1:], " \t\r\n")
		if len(inside) > 0 && inside[0] == '"' {
			return at
		}
	}
}

// leadingObject returns the object that text starts with. It returns nil if that does
// not end, or is nested too deeply to decode.
func leadingObject(text []byte) []byte {
	var n nesting
	end := n.advance(text)
	if n.isOpen() || n.deepest > maxNesting {
		return nil
	}
	return text[:end]
}

// nesting follows the brackets of JSON that can arrive in parts.
type nesting struct {
	depth, deepest      int
	inString, isEscaped bool
}

func (n *nesting) isOpen() bool { return n.depth > 0 }

// follow advances through all of text.
func (n *nesting) follow(text []byte) {
	for len(text) > 0 {
		text = text[n.advance(text):]
	}
}

// advance reads up to the end of the next object, or of text, and returns how much it has read.
func (n *nesting) advance(text []byte) int {
	for i, b := range text {
		switch {
		case n.isEscaped:
			n.isEscaped = false
		case n.inString:
			n.isEscaped = b == '\\'
			n.inString = b != '"'
		case n.depth == 0 && b != '{':
			// This is text around the JSON.
		case b == '"':
			n.inString = true
		case b == '{' || b == '[':
			n.depth++
			n.deepest = max(n.deepest, n.depth)
		case b == '}' || b == ']':
			n.depth--
			if n.depth == 0 {
				return i + 1
			}
		}
	}
	return len(text)
}
