package auditlog

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/ulikunitz/xz"
)

// xzReader checks that its input ends in xz's footer. The library takes input that
// is cut between two blocks for complete.
type xzReader struct {
	text *xz.Reader
	tail []byte // the last two bytes of input, leaving out the NULs that can pad it
}

func newXZReader(packed io.Reader) (r *xzReader, err error) {
	r = &xzReader{}
	r.text, err = xz.NewReader(bufio.NewReader(io.TeeReader(packed, r)))
	return r, err
}

func (r *xzReader) Read(p []byte) (int, error) {
	n, err := r.text.Read(p)
	if errors.Is(err, io.EOF) && string(r.tail) != "YZ" {
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// Write is given the input as it is read.
func (r *xzReader) Write(packed []byte) (int, error) {
	r.tail = append(r.tail, bytes.TrimRight(packed, "\x00")...)
	r.tail = r.tail[max(0, len(r.tail)-2):]
	return len(packed), nil
}
