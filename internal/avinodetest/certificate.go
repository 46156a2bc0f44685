package avinodetest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"time"
)

// Certificate is a certificate and its key.
type Certificate struct {
	*x509.Certificate
	key ed25519.PrivateKey
}

// PEM leaves out the key.
func (c *Certificate) PEM() string { return encodePEM(c.Raw) }

func encodePEM(der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

// NewCA returns a CA's certificate, which is a root if issuer is nil.
func NewCA(name string, issuer *Certificate) (*Certificate, error) {
	return newCertificate(issuer, func(c *x509.Certificate) {
		c.Subject = pkix.Name{CommonName: name}
		c.IsCA = true
		c.BasicConstraintsValid = true
	})
}

// Reissue returns c with the same name and key, as change alters it. A nil issuer
// makes it self-signed.
func (c *Certificate) Reissue(issuer *Certificate, change func(*x509.Certificate)) (*Certificate, error) {
	template := *c.Certificate
	change(&template)
	return sign(&template, c.key, issuer)
}

// newCertificate is valid now, for a server on loopback, unless change spoils it.
func newCertificate(issuer *Certificate, change func(*x509.Certificate)) (*Certificate, error) {
	template := &x509.Certificate{
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	change(template)
	_, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	return sign(template, key, issuer)
}

func sign(template *x509.Certificate, key ed25519.PrivateKey, issuer *Certificate) (*Certificate, error) {
	if issuer == nil {
		issuer = &Certificate{Certificate: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.key)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	return &Certificate{Certificate: cert, key: key}, err
}

// StartWithCertificate serves h on loopback with a self-signed certificate, which
// is valid for that address unless change spoils it.
func StartWithCertificate(h http.Handler, change func(*x509.Certificate)) (*httptest.Server, error) {
	cert, err := newCertificate(nil, change)
	if err != nil {
		return nil, err
	}
	return startTLS(h, cert), nil
}

// StartWithIssuer serves h on loopback with a good certificate from issuer, and sends
// chain after it.
func StartWithIssuer(h http.Handler, issuer *Certificate, chain ...*Certificate) (*httptest.Server, error) {
	cert, err := newCertificate(issuer, func(*x509.Certificate) {})
	if err != nil {
		return nil, err
	}
	return startTLS(h, cert, chain...), nil
}

func startTLS(h http.Handler, cert *Certificate, chain ...*Certificate) *httptest.Server {
	sent := tls.Certificate{Certificate: [][]byte{cert.Raw}, PrivateKey: cert.key}
	for _, issuer := range chain {
		sent.Certificate = append(sent.Certificate, issuer.Raw)
	}
	server := httptest.NewUnstartedServer(h)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{sent}}
	server.StartTLS()
	return server
}

// Expire is a change that makes a certificate end a minute ago.
func Expire(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }
