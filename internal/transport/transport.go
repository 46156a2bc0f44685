// Package transport makes the plugin's outgoing HTTPS connections and names
// the ways they fail.
package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// Func is a function that serves as an http.RoundTripper.
type Func func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f Func) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// For returns a RoundTripper that trusts the certificates in caPEM, or the
// system's roots if caPEM is empty. Callers use it without an http.Client, so
// no redirect is followed and no error quotes the URL.
//
// Each request has a socket of its own. Ours are minutes apart, by when a load
// balancer may have dropped an idle one without a word, and a request that has
// gone into a dead socket cannot safely be sent again.
func For(caPEM string) http.RoundTripper {
	return Func(func(req *http.Request) (*http.Response, error) {
		if req.URL.Scheme != "https" {
			return nil, errors.New("only HTTPS is allowed")
		}
		roots, err := ParseRoots(caPEM)
		if err != nil {
			return nil, err
		}
		t := &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DisableKeepAlives:      true,
			MaxResponseHeaderBytes: 64 << 10,
			// Avinode supports TLS 1.2 and promises nothing newer.
			TLSClientConfig:     &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			TLSHandshakeTimeout: 10 * time.Second,
		}
		defer t.CloseIdleConnections() // ends a dial that the request has given up on
		return t.RoundTrip(req)
	})
}

// ParseRoots reads one or more PEM certificates, and returns nil for empty
// input. Unlike x509's AppendCertsFromPEM it skips no damaged block.
func ParseRoots(caPEM string) (*x509.CertPool, error) {
	if caPEM == "" {
		return nil, nil
	}
	roots := x509.NewCertPool()
	n := 0
	block, rest := pem.Decode([]byte(caPEM))
	for block != nil {
		n++
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d is not a certificate; give certificates only, and no private key", n)
		}
		roots.AddCert(cert)
		block, rest = pem.Decode(rest)
	}
	if n == 0 || n != strings.Count(caPEM, "-----BEGIN") {
		return nil, errors.New("is not whole PEM; give the certificates themselves, as in ca_cert=@ca.pem")
	}
	return roots, nil
}

// CheckRoots returns caPEM if ParseRoots can read it.
func CheckRoots(caPEM string) (string, error) {
	_, err := ParseRoots(caPEM)
	return caPEM, err
}
