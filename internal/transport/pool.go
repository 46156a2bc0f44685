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
	"sync"
	"time"

	"github.com/hashicorp/go-cleanhttp"
)

// unusedFor is how long a transport outlives its last request.
const unusedFor = time.Hour

// Pool holds one HTTP transport for each set of trusted roots. The zero value
// is ready to use.
type Pool struct {
	mu   sync.Mutex
	byCA map[string]*pooled
}

type pooled struct {
	*http.Transport
	lastUsed time.Time
}

// Func is a function that serves as an http.RoundTripper.
type Func func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f Func) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// For returns a RoundTripper that trusts the certificates in caPEM, or the
// system's roots if caPEM is empty. Callers use it without an http.Client, so
// no redirect is followed and no error quotes the URL.
func (p *Pool) For(caPEM string) http.RoundTripper {
	return Func(func(req *http.Request) (*http.Response, error) {
		if req.URL.Scheme != "https" {
			return nil, errors.New("only HTTPS is allowed")
		}
		t, err := p.get(caPEM)
		if err != nil {
			return nil, err
		}
		return t.RoundTrip(req)
	})
}

func (p *Pool) get(caPEM string) (*pooled, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.byCA[caPEM]
	if t == nil {
		roots, err := ParseRoots(caPEM)
		if err != nil {
			return nil, err
		}
		t = &pooled{Transport: cleanhttp.DefaultPooledTransport()}
		// Avinode supports TLS 1.2 and promises nothing newer.
		t.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
		// On HTTP/2, one dead socket would stall every request to its host.
		t.ForceAttemptHTTP2 = false
		t.MaxResponseHeaderBytes = 64 << 10
		if p.byCA == nil {
			p.byCA = map[string]*pooled{}
		}
		p.byCA[caPEM] = t
	}
	t.lastUsed = time.Now()
	return t, nil
}

// Prune drops the transports that have gone unused for an hour.
func (p *Pool) Prune() { p.drop(unusedFor) }

// Close drops every transport and closes its idle sockets.
func (p *Pool) Close() { p.drop(0) }

func (p *Pool) drop(unused time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for caPEM, t := range p.byCA {
		if time.Since(t.lastUsed) >= unused {
			t.CloseIdleConnections()
			delete(p.byCA, caPEM)
		}
	}
}

// ParseRoots reads one or more PEM certificates, and returns nil for empty
// input. Unlike x509's AppendCertsFromPEM it skips no damaged block.
func ParseRoots(caPEM string) (*x509.CertPool, error) {
	if caPEM == "" {
		return nil, nil
	}
	roots, n := x509.NewCertPool(), 0
	for block, rest := pem.Decode([]byte(caPEM)); block != nil; block, rest = pem.Decode(rest) {
		n++
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d is not a certificate; give certificates only, and no private key", n)
		}
		roots.AddCert(cert)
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
