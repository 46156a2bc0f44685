package auditreport

import (
	"hash/maphash"
	"regexp"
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
	if !looksRandom(value) {
		return noKey
	}
	return hash(value)
}

// looksRandom tells Vault's IDs, accessors, tokens and hashes from masks. What Vault generates is
// long, and has a long random word in it. A mask is short, has only short words, or repeats one character.
//
// A mask can have a long word too, as <pseudonymized-request-id> has. So a word that could be one of
// a language counts only among the characters that Vault writes. In doubt, a value is no mask: if
// requests then share it, the command says so, while an ID that is taken for a mask goes unnoticed.
func looksRandom(value string) bool {
	const accessorLength, lastPartOfAUUID = 24, 12
	if len(value) < accessorLength {
		return false
	}
	hasLongWord := false
	for word := range strings.FieldsFuncSeq(value, isBetweenWords) {
		if len(word) < lastPartOfAUUID || strings.Trim(word, word[:1]) == "" {
			continue
		}
		if ofNoLanguage.MatchString(word) {
			return true
		}
		hasLongWord = true
	}
	return hasLongWord && asVaultWrites.MatchString(value)
}

var (
	// ofNoLanguage matches a word that has a digit or mixed case, or is very long, as a hash is.
	ofNoLanguage = regexp.MustCompile(`\d|[a-z][A-Z]|^.{20}`)

	// asVaultWrites allows for base64, and for the [0] in the ID of a step of OpenBao's workflows.
	asVaultWrites = regexp.MustCompile(`^([\w.:/+=-]|\[\d+\])+$`)
)

func isBetweenWords(c rune) bool {
	isLetter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	isDigit := '0' <= c && c <= '9'
	return !isLetter && !isDigit
}

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
