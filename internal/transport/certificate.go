package transport

import (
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

// IsTLS reports whether f is a failure of the handshake or of the certificate.
func (f Fault) IsTLS() bool {
	return slices.Contains([]Fault{Handshake, Untrusted, WrongHost, Expired, NotYetValid, Unsuitable}, f)
}

func certificateFault(err error) Fault {
	_, wrongHost := errors.AsType[x509.HostnameError](err)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case wrongHost:
		return WrongHost
	case !isInvalid:
		return Untrusted
	case invalid.Reason != x509.Expired: // That reason covers both ends of the validity period.
		return Unsuitable
	case time.Now().Before(invalid.Cert.NotBefore):
		return NotYetValid
	}
	return Expired
}
