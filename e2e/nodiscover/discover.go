// Package discover takes the place of go-discover in the embedded Vault. Raft's
// cloud auto-join is its only use, and its cloud SDKs are half of all that Vault
// would compile. Joining by address works as ever; auto-join is an error.
package discover

import (
	"errors"
	"log"
)

var errLeftOut = errors.New("auto-join is left out of the embedded Vault")

// Provider is a cloud.
type Provider any

// Providers is empty.
var Providers map[string]Provider

// Discover finds nothing.
type Discover struct{}

// Option configures nothing.
type Option struct{}

// WithProviders ignores its argument.
func WithProviders(map[string]Provider) Option { return Option{} }

// New succeeds, since Vault calls it for every join.
func New(...Option) (*Discover, error) { return &Discover{}, nil }

// Addrs fails.
func (*Discover) Addrs(string, *log.Logger) ([]string, error) { return nil, errLeftOut }

// Config is an auto-join setting.
type Config map[string]string

// Parse fails.
func Parse(string) (Config, error) { return nil, errLeftOut }

func (Config) String() string { return "" }
