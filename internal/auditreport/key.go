package auditreport

import (
	"hash/maphash"
	"regexp"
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
// A mask can have a long word too, as <pseudonymized-request-id> has. So a value with a character
// that Vault never writes is a mask, unless it is a pseudonym that was made by hashing.
func looksRandom(value string) bool {
	const accessorLength = 24
	if len(value) < accessorLength || !hasLongWord(value) {
		return false
	}
	return looksHashed(value) || asVaultWrites.MatchString(value)
}

func hasLongWord(value string) bool {
	const lastPartOfAUUID = 12
	length, varies := 0, false // of the current word
	for i, c := range []byte(value) {
		if !isLower(c) && !isUpper(c) && !isDigit(c) {
			length, varies = 0, false
			continue
		}
		length++
		varies = varies || length > 1 && c != value[i-1]
		if length >= lastPartOfAUUID && varies {
			return true
		}
	}
	return false
}

// looksHashed counts digits, base64's signs, and capitals that follow a small letter. Words have few, and a hash has many.
func looksHashed(value string) bool {
	const mostInWords = 2
	count := 0
	for i, c := range []byte(value) {
		isSign := c == '+' || c == '/' || c == '='
		isInnerCapital := i > 0 && isUpper(c) && isLower(value[i-1])
		if isDigit(c) || isSign || isInnerCapital {
			count++
		}
		if count > mostInWords {
			return true
		}
	}
	return false
}

// asVaultWrites allows for base64, and for the [0] in the ID of a step of OpenBao's workflows.
var asVaultWrites = regexp.MustCompile(`^([\w.:/+=-]|\[\d+\])+$`)

func isLower(c byte) bool { return 'a' <= c && c <= 'z' }

func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
