package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

const (
	// maxCell keeps one long value, or list, from stretching a whole table.
	maxCell = 120
	// maxCSVCell is under half of Excel's 32,767, since Excel counts some characters twice.
	maxCSVCell = 16_000
)

func each[T any](values []T, text func(T) string) []string {
	var texts []string
	for _, value := range values {
		texts = append(texts, text(value))
	}
	return texts
}

func list(values []string) string { return strings.Join(values, ", ") }

// shortText is printable, and has no more than limit characters before its ellipsis.
func shortText(s string, limit int) string {
	runes := []rune(printable(s))
	if len(runes) > limit {
		return string(runes[:limit]) + "…"
	}
	return string(runes)
}

// fitting returns the first items that fit in limit characters as a list, and at least one.
func fitting(items []string, separator string, limit int) (some []string) {
	length := 0
	for _, item := range items {
		item = shortText(item, limit)
		length += utf8.RuneCountInString(item)
		if some != nil && length > limit {
			break
		}
		some = append(some, item)
		length += len(separator)
	}
	return some
}

// shortList gives the items that fit, and counts the rest, together with those that were omitted before.
func shortList(items []string, omitted, limit int) string {
	some := fitting(items, ", ", limit)
	if rest := len(items) - len(some) + omitted; rest > 0 {
		return fmt.Sprintf("%s and %d more", list(some), rest)
	}
	return list(some)
}

// metadataItems gives "key=value, value" for each key, with a limit for each key's values.
func metadataItems(m auditreport.Metadata, limit int) []string {
	return each(slices.Sorted(maps.Keys(m.Values)), func(key string) string {
		return shortText(key, maxCell) + "=" + shortList(m.Values[key], m.Omitted[key], limit)
	})
}

// metadataCell gives each key an equal share, so that a run's IDs do not push out the repository.
func metadataCell(m auditreport.Metadata) string {
	const betweenKeys, forKeyAndCount = " | ", 2 * maxCell
	share := maxCSVCell/max(1, len(m.Values)) - forKeyAndCount
	items := metadataItems(m, max(maxCell, share))
	some := fitting(items, betweenKeys, maxCSVCell)
	return strings.Join(withKeyCount(some, len(items)), betweenKeys)
}

// withKeyCount adds how many keys are left out, if any.
func withKeyCount(some []string, all int) []string {
	if len(some) < all {
		return append(some, "and "+count(all-len(some), "more key"))
	}
	return some
}
