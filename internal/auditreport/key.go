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
// A mask can have a long word too, as <pseudonymized-request-id> has. So a word with no digit
// counts only among the characters that Vault writes. A pseudonym that is a hash has digits.
func looksRandom(value string) bool {
	const accessorLength, lastPartOfAUUID = 24, 12
	if len(value) < accessorLength {
		return false
	}
	hasLongWord := false
	length, varies, hasDigit := 0, false, false // of the current word
	for i, c := range []byte(value) {
		if !isLetter(c) && !isDigit(c) {
			length, varies, hasDigit = 0, false, false
			continue
		}
		length++
		varies = varies || length > 1 && c != value[i-1]
		hasDigit = hasDigit || isDigit(c)
		if length >= lastPartOfAUUID && varies {
			if hasDigit {
				return true
			}
			hasLongWord = true
		}
	}
	return hasLongWord && asVaultWrites.MatchString(value)
}

// asVaultWrites allows for base64, and for the [0] in the ID of a step of OpenBao's workflows.
var asVaultWrites = regexp.MustCompile(`^([\w.:/+=-]|\[\d+\])+$`)

func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func hash(value string) key {
	return key{maphash.String(seeds[0], value), maphash.String(seeds[1], value)}
}
