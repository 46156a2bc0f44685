package auditlog

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"

	"golang.org/x/text/encoding/unicode"
)

// A log store's web console exports CSV, with the whole entry in one column. Each cell is taken
// as a line of the log, so the header and the names of the columns make no difference.

// objectInCell is the start of a JSON object whose quotes are doubled, as no JSON has them.
var objectInCell = regexp.MustCompile(`^\{\s*""[\w@]`)

var errLongRow = errors.New("a row is over the limit of 32 MiB")

// rowReader reads a log that is CSV.
type rowReader struct {
	*csv.Reader
	limit *io.LimitedReader // A quote that is never closed would take in the rest of the file.
}

// vaultsKeyInCell is a key of an entry, or of the server's own log, whose quotes are doubled.
var vaultsKeyInCell = regexp.MustCompile(`(client_token|mount_type|remote_address|@level)\\*"":`)

// isCSV goes by the first JSON object of a log. It needs one of Vault's keys too, since
// a system's log can have another program's row of CSV.
func isCSV(start []byte) bool {
	first := indexObject(start)
	return first >= 0 && objectInCell.Match(start[first:]) && vaultsKeyInCell.Match(start)
}

func newRowReader(text io.Reader, separator rune) *rowReader {
	withoutMark := unicode.UTF8BOM.NewDecoder().Reader(text)
	limit := &io.LimitedReader{R: withoutMark}
	rows := &rowReader{Reader: csv.NewReader(limit), limit: limit}
	rows.Comma = separator
	rows.FieldsPerRecord = -1
	return rows
}

func (rows *rowReader) next() ([]string, error) {
	rows.limit.N = MaxLine
	row, err := rows.Read()
	if rows.limit.N == 0 {
		return nil, errLongRow
	}
	return row, err
}

// separatorOf returns the one with which the start of a log gives a cell that has a JSON object.
func separatorOf(start []byte) rune {
	hasObject := func(cell string) bool { return indexObject([]byte(cell)) >= 0 }
	for _, separator := range ",;\t" {
		rows := newRowReader(bytes.NewReader(start), separator)
		for row, err := rows.next(); !errors.Is(err, io.EOF); row, err = rows.next() {
			if err == nil && slices.ContainsFunc(row, hasObject) {
				return separator
			}
		}
	}
	return ','
}

// advanceRow takes in one more row.
func (r *Reader) advanceRow() error {
	row, err := r.rows.next()
	if broken, ok := errors.AsType[*csv.ParseError](err); ok {
		r.line = broken.StartLine
		r.report(r.line, causeCut)
		return nil
	}
	if err != nil {
		return err
	}
	r.line, _ = r.rows.FieldPos(0)
	r.cells(row)
	return nil
}

// cells takes the other columns of a row that has an entry for copies of that entry's fields.
func (r *Reader) cells(row []string) {
	var ofOtherColumns []finding
	atStart := r.taken
	for column, cell := range row {
		earlier, taken := len(r.found), r.taken
		text := bytes.TrimRight([]byte(cell), "\r\n")
		r.lastProblem = Problem{}
		r.join(part{text: text, line: r.line, stream: strconv.Itoa(column)})
		if r.taken == taken {
			ofOtherColumns = append(ofOtherColumns, r.found[earlier:]...)
			r.found = r.found[:earlier]
		}
	}
	if r.taken == atStart && len(ofOtherColumns) > 0 {
		r.found = append(r.found, ofOtherColumns[0])
	}
}
