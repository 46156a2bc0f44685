package auditlog

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/ulikunitz/xz"
)

const (
	// maxDictionary is 128 MiB, as a block's header gives that. It is twice what xz -9 uses.
	maxDictionary = 30
	// maxBlockHeader is the longest that the format allows.
	maxBlockHeader = 1024
)

var errDictionary = errors.New("its dictionary is over the limit of 128 MiB; unpack it first, with xz -d")

// xzReader checks that its input ends in xz's footer. The library takes input that
// is cut between two blocks for complete.
type xzReader struct {
	text  *xz.Reader
	input *xzInput
}

func newXZReader(packed *bufio.Reader) (*xzReader, error) {
	input := &xzInput{packed: packed}
	text, err := xz.NewReader(input)
	return &xzReader{text: text, input: input}, err
}

func (r *xzReader) Read(p []byte) (int, error) {
	n, err := r.text.Read(p)
	if errors.Is(err, io.EOF) && string(r.input.tail[:]) != "YZ" {
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// xzInput refuses a block with too large a dictionary, which the library would allocate
// at any size. The library never reads ahead, so each block starts with a Read.
type xzInput struct {
	packed *bufio.Reader
	tail   [2]byte // the last bytes, leaving out the NULs that can pad the input
}

func (in *xzInput) Read(p []byte) (int, error) {
	ahead, _ := in.packed.Peek(maxBlockHeader) // Read gives any error again.
	if dictionaryOf(ahead) > maxDictionary {
		return 0, errDictionary
	}
	n, err := in.packed.Read(p)
	for _, b := range bytes.TrimRight(p[:n], "\x00") {
		in.tail = [2]byte{in.tail[1], b}
	}
	return n, err
}

// dictionaryOf returns 0 unless packed starts with the header of a block of LZMA2. That has its
// length, flags, up to two sizes, the filter's ID and dictionary, NULs, and a checksum.
func dictionaryOf(packed []byte) byte {
	const otherThanSizes, lzma2 = 0x3f, "\x21\x01"
	if len(packed) < 2 || packed[1]&otherThanSizes != 0 {
		return 0
	}
	length := 4 * int(packed[0])
	if len(packed) < length+4 {
		return 0
	}
	header, checksum := packed[:length], packed[length:]
	if crc32.ChecksumIEEE(header) != binary.LittleEndian.Uint32(checksum) {
		return 0
	}
	header = bytes.TrimRight(header, "\x00")
	last := len(header) - 1
	if last < 0 || !bytes.HasSuffix(header[:last], []byte(lzma2)) {
		return 0
	}
	return header[last]
}
