package auditreport

import "hash/maphash"

// key stands for a request or a Vault token. It is a hash, so that it is short, and so
// that no token is kept from a log that shows them in clear.
type key [2]uint64

var (
	noKey key
	seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
)

// keyOf returns no key for a value that the log leaves out, or that a log pipeline has masked.
func keyOf(value string) key {
	if !looksRandom(value) {
		return noKey
	}
	return hash(value)
}

// looksRandom tells Vault's IDs, accessors, tokens and hashes from masks. Each of Vault's ends in
// 24 random characters or more. A mask is shorter, has punctuation, is words, or repeats a character.
func looksRandom(value string) bool {
	const length, leastVariety = 24, 5
	if len(value) < length {
		return false
	}
	var seen [256]bool
	var variety int
	var hasDigit, hasLower, hasUpper bool
	for _, c := range []byte(value[len(value)-length:]) {
		switch {
		case '0' <= c && c <= '9':
			hasDigit = true
		case 'a' <= c && c <= 'z':
			hasLower = true
		case 'A' <= c && c <= 'Z':
			hasUpper = true
		case c != '-' && c != '_' && c != '.':
			return false
		}
		if !seen[c] {
			seen[c] = true
			variety++
		}
	}
	return variety >= leastVariety && (hasDigit || hasLower && hasUpper)
}

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
