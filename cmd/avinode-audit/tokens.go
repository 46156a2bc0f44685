package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

type token = auditreport.Token

// tokenColumns are for CSV. They would make too wide a table.
var tokenColumns = []column[token]{
	textColumn("name", func(t token) string { return t.Name }),
	textColumn("role", func(t token) string { return t.Role }),
	textColumn("entity_id", func(t token) string { return t.EntityID }),
	textColumn("accessors", func(t token) string { return accessorsOf(t.Identity) }),
	textColumn("type", func(t token) string { return t.Type }),
	textColumn("origin", func(t token) string { return t.Origin }),
	textColumn("path", func(t token) string { return t.Path }),
	textColumn("namespace", func(t token) string { return t.Namespace }),
	textColumn("policies", func(t token) string { return orUnknown(list(t.Policies)) }),
	textColumn("orphan", func(t token) string { return t.Orphan }),
	textColumn("creator_name", func(t token) string { return creatorOf(t).Name }),
	textColumn("creator_role", func(t token) string { return creatorOf(t).Role }),
	textColumn("creator_entity_id", func(t token) string { return creatorOf(t).EntityID }),
	textColumn("creator_accessors", func(t token) string { return accessorsOf(creatorOf(t)) }),
	textColumn("issued", func(t token) string { return orUnknown(optionalTime(t.Issued)) }),
	textColumn("expires", func(t token) string { return orUnknown(optionalTime(t.Expires)) }),
	textColumn("reads", func(t token) string { return strconv.Itoa(t.Reads) }),
	textColumn("connections", func(t token) string { return list(t.Connections) }),
	textColumn("last_read", func(t token) string { return optionalTime(t.LastRead) }),
	textColumn("addresses", func(t token) string { return list(t.Addresses) }),
	metadataColumn[token](),
}

// maxLogins is how many like logins of an entity are shown. Disabling the entity ends them all.
const maxLogins = 5

// writeTokens writes what like tokens share once, and then each of those tokens.
func writeTokens(w io.Writer, tokens []token) error {
	if len(tokens) == 0 {
		return nil
	}
	var headings []string
	groups := map[string][]*token{}
	connections := map[string]bool{}
	for i, t := range tokens {
		heading := headingOf(t)
		if groups[heading] == nil {
			headings = append(headings, heading)
		}
		groups[heading] = append(groups[heading], &tokens[i])
		for _, connection := range t.Connections {
			connections[connection] = true
		}
	}

	var text strings.Builder
	for _, heading := range headings {
		group := groups[heading]
		text.WriteString(heading)
		if first := group[0]; first.Origin == auditreport.Login && first.EntityID != "" && len(group) > maxLogins {
			text.WriteString(field(1, "Left out", count(len(group)-maxLogins, "earlier login")+", which json and csv list"))
			group = group[len(group)-maxLogins:]
		}
		for _, t := range group {
			text.WriteString(detailsOf(*t))
		}
		text.WriteString("\n")
	}
	read := cmp.Or(list(slices.Sorted(maps.Keys(connections))), "none")
	fmt.Fprintf(&text, "%s in all. Connections read: %s\n", count(len(tokens), "token"), printable(read))
	_, err := io.WriteString(w, text.String())
	return err
}

func headingOf(t token) string {
	noneOrUnknown := "none"
	if t.Name == "" { // It was issued in a wrapped response, and has not been seen in use.
		noneOrUnknown = auditreport.Unknown
	}
	heading := field(0, "Name", orUnknown(t.Name)) +
		field(0, "Role", cmp.Or(t.Role, noneOrUnknown)) +
		field(0, "Entity", cmp.Or(t.EntityID, noneOrUnknown)) +
		field(0, "Type", t.Type) +
		field(0, "Policies", orUnknown(list(t.Policies))) +
		field(0, "Namespace", t.Namespace) +
		field(0, "Origin", originOf(t))
	if t.Origin != auditreport.Login {
		heading += field(0, "Orphan", t.Orphan)
	}
	if c := t.Creator; c != nil {
		heading += field(0, "Creator", fmt.Sprintf("%s, with the role %s and the entity %s",
			orUnknown(c.Name), cmp.Or(c.Role, "none"), cmp.Or(c.EntityID, "none")))
	}
	return heading
}

func originOf(t token) string {
	if t.Origin == auditreport.Unknown {
		return "unknown: it was issued outside these logs"
	}
	return t.Origin + ", through " + t.Path
}

func detailsOf(t token) string {
	accessors := orUnknown(accessorsOf(t.Identity))
	if t.Type == "batch" {
		accessors = "none, as it is a batch token"
	}
	details := field(1, "Accessor", accessors) + field(2, "Issued", orUnknown(optionalTime(t.Issued)))
	if t.Type != "service" {
		details += field(2, "Expires", orUnknown(optionalTime(t.Expires)))
	}
	if t.Creator != nil {
		details += field(2, "Created by", orUnknown(accessorsOf(*t.Creator)))
	}
	for _, line := range metadataLines(t.Metadata) {
		details += field(2, "Metadata", line)
	}
	reads := "none"
	if t.Reads > 0 {
		reads = fmt.Sprintf("%d of %s, from %s, the last at %s", t.Reads, list(t.Connections), list(t.Addresses), optionalTime(t.LastRead))
	}
	return details + field(2, "Reads", reads)
}

// field is a line whose value starts in the same column, however far its label is indented.
func field(indent int, label, value string) string {
	return fmt.Sprintf("%-16s%s\n", strings.Repeat("  ", indent)+label, printable(value))
}

// accessorsOf gives those of all audit devices as one word, which -caller and the runbook take whole.
func accessorsOf(id auditreport.Identity) string { return strings.Join(id.Accessors, ",") }

func creatorOf(t token) auditreport.Identity { return *cmp.Or(t.Creator, &auditreport.Identity{}) }

func orUnknown(s string) string { return cmp.Or(s, auditreport.Unknown) }

func optionalTime(t *time.Time) string {
	if t == nil {
		return ""
	}
	return timeText(*t)
}
