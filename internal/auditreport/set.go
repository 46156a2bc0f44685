package auditreport

import "slices"

// union returns the strings of both, in order, each once. It is never nil, which JSON gives as null.
func union(a, b []string) []string {
	all := append([]string{}, a...)
	all = append(all, b...)
	slices.Sort(all)
	return slices.Compact(all)
}

// set is a set of strings.
type set map[string]bool

// add leaves out an empty string.
func (s set) add(value string) {
	if value != "" {
		s[value] = true
	}
}

func (s set) sorted() []string {
	all := make([]string, 0, len(s))
	for value := range s {
		all = append(all, value)
	}
	slices.Sort(all)
	return all
}
