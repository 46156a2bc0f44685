package store

import "errors"

// WriteMode is what a write may do to an entry. Vault picks the capability that a write
// needs by whether the entry exists, and that can change before the write has its lock.
type WriteMode int

// The modes.
const (
	CreateOrUpdate WriteMode = iota
	CreateOnly               // ErrExists if it would change an entry
	UpdateOnly               // ErrMissing if there is none
)

// ErrExists says that another write created an entry first.
var ErrExists = errors.New("already exists, as another write has just created it; nothing was changed. " +
	"Choose another name, or write again to update it")
