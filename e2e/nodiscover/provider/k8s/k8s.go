// Package k8s has the one name that Vault needs of it.
package k8s

// Provider finds nothing.
type Provider struct{}
