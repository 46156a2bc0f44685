package auditreport

import (
	"hash/maphash"
	"strings"
)

// key stands for a request or a Vault token. It is a hash, so that it is short, and so
// that no token is kept from a log that shows them in clear.
type key [2]uint64

var (
	noKey key
	seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
)

// keyOf returns no key for a value that the log leaves out, or that a log pipeline has masked.
func keyOf(value string) key {
	isIn := func(mask string) bool { return strings.Contains(value, mask) }
	if value == "" || isIn("*") || isIn("REDACTED") || isIn("redacted") {
		return noKey
	}
	return hash(value)
}

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
