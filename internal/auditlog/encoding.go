package auditlog

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	bufferSize = 256 << 10
	// maxEncodings allows for UTF-16 that was compressed twice, and ends an archive that holds itself.
	maxEncodings = 3
	// maxWindow is that of zstd --long=29.
	maxWindow = 512 << 20
)

// plainText undoes compression and UTF-16. It goes by the first bytes, and not by a file's name.
func plainText(r io.Reader) (text *bufio.Reader, isCompressed bool, err error) {
	text = buffered(r)
	for range maxEncodings {
		decoded, err := decoderFor(text)
		if err != nil {
			return nil, false, err
		}
		if decoded == nil {
			break
		}
		_, isUTF16 := decoded.(*transform.Reader)
		isCompressed = isCompressed || !isUTF16
		text = buffered(decoded)
	}
	return text, isCompressed, skipLeadingNULs(text)
}

// buffered returns a reader that goes on giving its first error, which a Peek would otherwise use up.
func buffered(r io.Reader) *bufio.Reader {
	return bufio.NewReaderSize(&stickyReader{source: r}, bufferSize)
}

type stickyReader struct {
	source io.Reader
	err    error
}

func (r *stickyReader) Read(p []byte) (n int, err error) {
	if r.err == nil {
		n, r.err = r.source.Read(p)
	}
	return n, r.err
}

// decoderFor returns nil if r needs no decoding.
func decoderFor(r *bufio.Reader) (io.Reader, error) {
	start, err := r.Peek(4)
	if err != nil {
		return nil, ignoreEOF(err)
	}
	startsWith := func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) }
	// ASCII in UTF-16 has a NUL for every other byte.
	isNUL := [4]bool{start[0] == 0, start[1] == 0, start[2] == 0, start[3] == 0}
	switch {
	case startsWith("\x1f\x8b"):
		return gzip.NewReader(r)
	case startsWith("\x28\xb5\x2f\xfd"), startsWith("\x50\x2a\x4d\x18"): // pzstd starts with the second.
		// With a concurrency of 1 it starts no goroutine, and so needs no closing.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	case startsWith("\xfd7zX"):
		return newXZReader(r)
	case startsWith("BZh"):
		return bzip2.NewReader(r), nil
	case startsWith("\xff\xfe"), isNUL == [4]bool{false, true, false, true}:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(r), nil
	case startsWith("\xfe\xff"), isNUL == [4]bool{true, false, true, false}:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Reader(r), nil
	}
	return nil, nil
}

// skipLeadingNULs skips the hole that logrotate's copytruncate can leave in a file.
func skipLeadingNULs(r *bufio.Reader) error {
	for {
		b, err := r.ReadByte()
		if err != nil {
			return ignoreEOF(err)
		}
		if b != 0 {
			return r.UnreadByte()
		}
	}
}

// causeOfFailure is for the error that ends the reading of a log.
func causeOfFailure(err error) string {
	cause := err.Error()
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		cause = "its window is over the limit of 512 MiB; unpack it first, with zstd -d --long=31"
	}
	return "the rest cannot be read: " + cause
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
