package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// Fault is why a request got no answer. It quotes nothing from the request or
// the peer, so it is safe to show anywhere.
type Fault string

// The ways a request can go unanswered.
const (
	Timeout     Fault = "no answer in time"
	UnknownHost Fault = "the host name does not resolve"
	Unreachable Fault = "the connection could not be opened"
	Proxy       Fault = "the proxy is unreachable or refused the tunnel"
	Handshake   Fault = "the TLS handshake failed"
	Broken      Fault = "the connection broke before a whole answer came"
)

// Error is a request that got no answer.
type Error struct {
	Fault Fault
	// Connected says that the TLS connection was established before the request failed.
	Connected bool
	// Cause can quote the host and whatever the peer sent.
	Cause error
	// ProxyProblem, if there is one, may be the real cause.
	ProxyProblem string
}

func (e *Error) Error() string {
	if e.ProxyProblem == "" {
		return string(e.Fault)
	}
	return string(e.Fault) + "; " + e.ProxyProblem
}

// Do sends req, once.
func Do(rt http.RoundTripper, req *http.Request) (*http.Response, *Error) {
	var p progress
	ctx := httptrace.WithClientTrace(req.Context(), p.trace())
	resp, err := rt.RoundTrip(req.WithContext(ctx))
	if err == nil {
		return resp, nil
	}
	fault := faultOf(err)
	if fault == Broken {
		fault = p.faultByStage()
	}
	return nil, &Error{Fault: fault, Connected: p.connected.Load(), Cause: err, ProxyProblem: ProxyProblem()}
}

// progress is how far a request has got.
type progress struct {
	dialed, handshakeStarted, connected atomic.Bool
}

func (p *progress) trace() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{
		ConnectDone: func(_, _ string, err error) {
			if err == nil {
				p.dialed.Store(true)
			}
		},
		TLSHandshakeStart: func() { p.handshakeStarted.Store(true) },
		GotConn:           func(httptrace.GotConnInfo) { p.connected.Store(true) },
	}
}

func (p *progress) faultByStage() Fault {
	switch {
	case p.connected.Load():
		return Broken
	case p.handshakeStarted.Load():
		return Handshake
	case p.dialed.Load():
		// Only a proxy's answer to CONNECT comes between dial and handshake,
		// and net/http gives a refusal no type.
		return Proxy
	}
	return Broken
}

// BodyError describes a failure to read a response's body.
func BodyError(err error) *Error {
	return &Error{Fault: faultOf(err), Connected: true, Cause: err}
}

func faultOf(err error) Fault {
	op, _ := errors.AsType[*net.OpError](err)
	certificateErr, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, unknownHost := errors.AsType[*net.DNSError](err)
	netErr, _ := errors.AsType[net.Error](err)
	switch {
	case op != nil && op.Op == "proxyconnect":
		return Proxy
	case badCertificate:
		return certificateFault(certificateErr)
	case unknownHost:
		return UnknownHost
	case errors.Is(err, context.DeadlineExceeded), netErr != nil && netErr.Timeout():
		return Timeout
	case op != nil && op.Op == "dial":
		return Unreachable
	}
	return Broken
}
