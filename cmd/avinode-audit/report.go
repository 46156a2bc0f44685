package main

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

// column is a column of rows of type R.
type column[R any] struct {
	name string
	cell func(R) string
}

// writeReport writes a command's rows, and says how many there are and why there may be more.
func writeReport(w io.Writer, opts *options, c *auditreport.Collector) (rows int, gaps []string, err error) {
	switch opts.command {
	case "access":
		access, gaps := c.Access()
		return len(access), gaps, writeRows(w, opts.format, access, accessColumns)
	case "changes":
		changes := c.Changes()
		return len(changes), nil, writeRows(w, opts.format, changes, changeColumns)
	}
	tokens := c.Tokens()
	if opts.format == "table" {
		return len(tokens), nil, writeTokens(w, tokens)
	}
	return len(tokens), nil, writeRows(w, opts.format, tokens, tokenColumns)
}

func writeRows[R any](w io.Writer, format string, rows []R, columns []column[R]) error {
	switch format {
	case "json":
		return writeJSON(w, rows)
	case "csv":
		return writeCSV(w, rows, columns)
	}
	return writeTable(w, rows, columns)
}

func writeJSON[R any](w io.Writer, rows []R) error {
	encoded, err := json.MarshalIndent(rows, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, printableJSON(string(encoded)))
	return err
}

func writeCSV[R any](w io.Writer, rows []R, columns []column[R]) error {
	records := [][]string{each(columns, func(c column[R]) string { return c.name })}
	for _, row := range rows {
		records = append(records, each(columns, func(c column[R]) string { return csvCell(c.cell(row)) }))
	}
	return csv.NewWriter(w).WriteAll(records)
}

func each[T any](values []T, text func(T) string) []string {
	var texts []string
	for _, value := range values {
		texts = append(texts, text(value))
	}
	return texts
}

func list(values []string) string { return strings.Join(values, ", ") }

type (
	access = auditreport.Access
	change = auditreport.Change
)

var accessColumns = []column[access]{
	{"mount", func(r access) string { return r.Mount }},
	{"connection", func(r access) string { return r.Connection }},
	{"name", func(r access) string { return r.Name }},
	{"role", func(r access) string { return r.Role }},
	{"entity_id", func(r access) string { return r.EntityID }},
	{"reads", func(r access) string { return strconv.Itoa(r.Reads) }},
	{"uncertain", func(r access) string { return strconv.Itoa(r.Uncertain) }},
	{"denied", func(r access) string { return strconv.Itoa(r.Denied) }},
	{"first", func(r access) string { return timeText(r.First) }},
	{"last", func(r access) string { return timeText(r.Last) }},
	{"unwrapped_by", func(r access) string { return list(each(r.UnwrappedBy, unwrapperText)) }},
	{"addresses", func(r access) string { return list(r.Addresses) }},
}

var changeColumns = []column[change]{
	{"time", func(r change) string { return timeText(r.Time) }},
	{"path", func(r change) string { return r.Path }},
	{"operation", func(r change) string { return r.Operation }},
	{"outcome", func(r change) string { return r.Outcome }},
	{"name", func(r change) string { return r.Name }},
	{"role", func(r change) string { return r.Role }},
	{"entity_id", func(r change) string { return r.EntityID }},
	{"address", func(r change) string { return r.Address }},
	{"fields", func(r change) string { return list(r.Fields) }},
}

func unwrapperText(u auditreport.Unwrapper) string {
	name := cmp.Or(u.Name, "an unknown caller")
	if u.Role != "" {
		name += " (" + u.Role + ")"
	}
	return name + " at " + cmp.Or(u.Address, "an unknown address")
}
