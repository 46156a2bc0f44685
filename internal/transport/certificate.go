package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"time"
)

// The ways a server's certificate can fail verification.
const (
	Untrusted   Fault = "the server's certificate is not trusted"
	WrongHost   Fault = "the server's certificate is for another host"
	Expired     Fault = "the server's certificate has expired"
	NotYetValid Fault = "the server's certificate is not valid yet"
	Unsuitable  Fault = "the server's certificate, or its issuer's, is not allowed for this use"
)

// The ways our own copy of the server's CA can fail it. ReplaceCA is their remedy.
const (
	ExpiredCA Fault = "the trusted copy of the server's CA has expired"
	InvalidCA Fault = "the trusted copy of the server's CA is not valid yet, or does not allow this use"
)

// ReplaceCA says what to do about a Fault of the trusted CA.
const ReplaceCA = "give the CA's current certificate as ca_cert, or update the system's roots if ca_cert is not set; " +
	"otherwise check the Vault server's clock"

// IsOfTrustedCA reports whether f is in ca_cert or the system's roots, and not in what
// the server sent.
func (f Fault) IsOfTrustedCA() bool { return f == ExpiredCA || f == InvalidCA }

// IsTLS reports whether f is a failure of the handshake or of a certificate.
func (f Fault) IsTLS() bool {
	ofServer := []Fault{Handshake, Untrusted, WrongHost, Expired, NotYetValid, Unsuitable}
	return slices.Contains(ofServer, f) || f.IsOfTrustedCA()
}

func certificateFault(err *tls.CertificateVerificationError) Fault {
	if _, wrongHost := errors.AsType[x509.HostnameError](err); wrongHost {
		return WrongHost
	}
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	if !isInvalid {
		return Untrusted
	}
	fault := invalidityFault(invalid)
	switch {
	case !isTrustedCopy(invalid.Cert, err.UnverifiedCertificates):
		return fault
	case fault == Expired:
		return ExpiredCA
	}
	return InvalidCA
}

func invalidityFault(invalid x509.CertificateInvalidError) Fault {
	switch {
	case invalid.Reason != x509.Expired: // That reason covers both ends of the validity period.
		return Unsuitable
	case time.Now().Before(invalid.Cert.NotBefore):
		return NotYetValid
	}
	return Expired
}

// isTrustedCopy reports whether cert is one that we trust rather than one of those that
// the server sent, its own first. A server may send its root too, but only our copy of a
// root counts.
func isTrustedCopy(cert *x509.Certificate, sent []*x509.Certificate) bool {
	if len(sent) == 0 || sent[0].Equal(cert) {
		return false
	}
	isRoot := bytes.Equal(cert.RawSubject, cert.RawIssuer)
	return isRoot || !slices.ContainsFunc(sent, cert.Equal)
}
