package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// lists are the columns that a table never shortens, since any one of their items can matter.
var lists = []string{"unwrapped_by", "addresses", "fields"}

// writeTable writes nothing if there are no rows.
func writeTable[R any](w io.Writer, rows []R, columns []column[R]) error {
	if len(rows) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	head := each(columns, func(c column[R]) string { return strings.ToUpper(c.name) })
	fmt.Fprintln(table, strings.Join(head, "\t"))
	for _, row := range rows {
		cells := each(columns, func(c column[R]) string { return tableCell(c.cell(row), slices.Contains(lists, c.name)) })
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}
