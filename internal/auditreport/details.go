package auditreport

import (
	"fmt"
	"strings"
	"unique"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// MaxValues is how many values of one key of metadata a row lists. A key such as a run's ID
// has a new value for each login.
const MaxValues = 1000

// Metadata is what the auth methods, or the tokens' creators, have said of a row's caller.
type Metadata struct {
	Values  map[string][]string `json:"metadata"`         // by key, the first MaxValues in sorted order
	Omitted map[string]int      `json:"metadata_omitted"` // by key, how many more there are
}

// CallerMetadata is for code that takes the rows of any report, each of which embeds Metadata.
func (m Metadata) CallerMetadata() Metadata { return m }

// compareMetadata is slow, and so only for rows that are alike in all else.
func compareMetadata(a, b Metadata) int {
	return strings.Compare(fmt.Sprint(a.Values), fmt.Sprint(b.Values))
}

// variants has a piece of JSON in each form in which entries gave it, since a device can leave
// out a part. It is shared by all that have the same, and decoded only for a row.
type variants[T ~string] struct{ joined unique.Handle[string] }

// betweenVariants is in no JSON.
const betweenVariants = "\x00"

func variantsOf[T ~string](one T) variants[T] {
	if one == "" {
		return variants[T]{}
	}
	return variants[T]{unique.Make(string(one))}
}

func (v variants[T]) all() []string {
	if v == (variants[T]{}) {
		return nil
	}
	return strings.Split(v.joined.Value(), betweenVariants)
}

func (v variants[T]) with(other variants[T]) variants[T] {
	if v == other {
		return v
	}
	return variantsOf(T(strings.Join(union(v.all(), other.all()), betweenVariants)))
}

type (
	metadataJSON = variants[auditlog.MetadataJSON]
	policiesJSON = variants[auditlog.PolicyResults]
)

// metadataOf does not depend on the order of its arguments.
func metadataOf(all ...metadataJSON) Metadata {
	byKey := map[string]set{}
	for _, one := range all {
		for _, text := range one.all() {
			for name, value := range auditlog.MetadataJSON(text).Values() {
				if byKey[name] == nil {
					byKey[name] = set{}
				}
				byKey[name][value] = true
			}
		}
	}
	m := Metadata{Values: map[string][]string{}, Omitted: map[string]int{}}
	for name, values := range byKey {
		m.Values[name] = values.sorted()
		if len(values) > MaxValues {
			m.Values[name] = m.Values[name][:MaxValues]
			m.Omitted[name] = len(values) - MaxValues
		}
	}
	return m
}

// grantedBy returns the names of the policies that allowed any of some requests.
func grantedBy(all ...policiesJSON) []string {
	names := set{}
	for _, one := range all {
		for _, text := range one.all() {
			for _, name := range auditlog.PolicyResults(text).Granting() {
				names.add(name)
			}
		}
	}
	return names.sorted()
}
