package auditreport

import (
	"hash/maphash"
	"strings"
	"unicode"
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
	if !looksRandom(value) {
		return noKey
	}
	return hash(value)
}

// looksRandom tells Vault's IDs, accessors, tokens and hashes from masks. What Vault generates is
// long, and has a long random word in it. A mask is short, has only short words, or repeats one character.
func looksRandom(value string) bool {
	const accessorLength, lastPartOfAUUID = 24, 12
	if len(value) < accessorLength {
		return false
	}
	for word := range strings.FieldsFuncSeq(value, isPunctuation) {
		isOneCharacter := strings.Trim(word, word[:1]) == ""
		if len(word) >= lastPartOfAUUID && !isOneCharacter {
			return true
		}
	}
	return false
}

func isPunctuation(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
