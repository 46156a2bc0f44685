package main

import (
	"cmp"
	"strconv"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

type (
	access = auditreport.Access
	change = auditreport.Change
)

// row is a row of any report.
type row interface {
	CallerMetadata() auditreport.Metadata
}

// column is a column of rows of type R. Programs read CSV by position, so a new one goes last.
type column[R row] struct {
	name  string
	cell  func(R) string
	items func(R) []string // if the cell is a list, which a table shortens by whole items
}

func textColumn[R row](name string, cell func(R) string) column[R] {
	return column[R]{name: name, cell: cell}
}

// listColumn is whole in CSV, however long.
func listColumn[R row](name string, items func(R) []string) column[R] {
	return column[R]{name: name, items: items, cell: func(r R) string { return list(items(r)) }}
}

func grantedByColumn[R row](items func(R) []string) column[R] {
	return column[R]{name: "granted_by", items: items, cell: func(r R) string { return shortList(items(r), 0, maxCSVCell) }}
}

const metadataName = "metadata"

func metadataColumn[R row]() column[R] {
	return textColumn(metadataName, func(r R) string { return metadataCell(r.CallerMetadata()) })
}

var accessColumns = []column[access]{
	textColumn("mount", func(r access) string { return r.Mount }),
	textColumn("connection", func(r access) string { return r.Connection }),
	textColumn("name", func(r access) string { return r.Name }),
	textColumn("role", func(r access) string { return r.Role }),
	textColumn("entity_id", func(r access) string { return r.EntityID }),
	textColumn("reads", func(r access) string { return strconv.Itoa(r.Reads) }),
	textColumn("uncertain", func(r access) string { return strconv.Itoa(r.Uncertain) }),
	textColumn("denied", func(r access) string { return strconv.Itoa(r.Denied) }),
	textColumn("first", func(r access) string { return timeText(r.First) }),
	textColumn("last", func(r access) string { return timeText(r.Last) }),
	listColumn("unwrapped_by", func(r access) []string { return each(r.UnwrappedBy, unwrapperText) }),
	listColumn("addresses", func(r access) []string { return r.Addresses }),
	metadataColumn[access](),
	grantedByColumn(func(r access) []string { return r.GrantedBy }),
}

var changeColumns = []column[change]{
	textColumn("time", func(r change) string { return timeText(r.Time) }),
	textColumn("path", func(r change) string { return r.Path }),
	textColumn("operation", func(r change) string { return r.Operation }),
	textColumn("outcome", func(r change) string { return r.Outcome }),
	textColumn("name", func(r change) string { return r.Name }),
	textColumn("role", func(r change) string { return r.Role }),
	textColumn("entity_id", func(r change) string { return r.EntityID }),
	textColumn("address", func(r change) string { return r.Address }),
	listColumn("fields", func(r change) []string { return r.Fields }),
	metadataColumn[change](),
	grantedByColumn(func(r change) []string { return r.GrantedBy }),
}

func unwrapperText(u auditreport.Unwrapper) string {
	name := cmp.Or(u.Name, "an unknown caller")
	if u.Role != "" {
		name += " (" + u.Role + ")"
	}
	return name + " at " + cmp.Or(u.Address, "an unknown address")
}
