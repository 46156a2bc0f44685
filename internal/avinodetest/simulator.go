// Package avinodetest simulates Avinode's token endpoint and one API route. It
// is written from Avinode's OAuth guide, shares no code with the client, and
// rejects whatever the guide does not allow.
package avinodetest

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"
)

// Client is an API connection as Avinode knows it.
type Client struct {
	ID       string
	Secret   string
	Method   string // client_secret_basic, client_secret_post or client_secret_jwt
	APIToken string

	OAuthDisabled bool // token requests get unauthorized_client
	NoPermission  bool // API calls get 403
}

// Simulator is an http.Handler for the paths under /api.
type Simulator struct {
	// URL is the API root and CACert its certificate, once Start has run.
	URL, CACert string
	server      *httptest.Server

	mu          sync.Mutex
	clients     []Client
	tokens      map[string]issued
	assertions  map[string]bool
	fault       http.Handler
	apiFault    http.Handler
	apiCalls    int
	latency     time.Duration
	lifetime    time.Duration
	skew        time.Duration
	reuse       bool
	oneToken    bool
	oneSecret   bool
	lastToken   string
	brokenTLS   bool
	requests    int
	inFlight    map[string]int // by secret
	maxInFlight int
	sockets     int
}

type issued struct {
	client Client
	expiry time.Time
}

// New returns a simulator that knows the given clients and is not listening.
func New(clients ...Client) *Simulator {
	return &Simulator{
		clients:    clients,
		tokens:     map[string]issued{},
		assertions: map[string]bool{},
		inFlight:   map[string]int{},
	}
}

// Start serves on loopback over TLS 1.2, the version that Avinode supports.
func (s *Simulator) Start() *Simulator {
	s.server = httptest.NewUnstartedServer(s)
	s.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.server.Config.ConnState = s.countSockets
	s.server.TLS = &tls.Config{ //nolint:gosec // As Avinode.
		MinVersion:         tls.VersionTLS12,
		MaxVersion:         tls.VersionTLS12,
		GetConfigForClient: s.handshake,
	}
	s.server.StartTLS()
	s.URL = s.server.URL + "/api"
	s.CACert = CertPEM(s.server)
	return s
}

// CertPEM returns a test server's certificate.
func CertPEM(server *httptest.Server) string { return encodePEM(server.Certificate().Raw) }

// NegativeSerialPEM is CertPEM with a negative serial number, which some old roots
// have and Go cannot parse.
func NegativeSerialPEM(server *httptest.Server) string {
	cert := server.Certificate()
	der := bytes.Clone(cert.Raw)
	serialAt := bytes.Index(der, cert.SerialNumber.Bytes())
	if der[serialAt-1] == 0 { // It is padded, to keep it positive.
		serialAt--
	}
	der[serialAt] = 0x80
	return encodePEM(der)
}

// Close ends stalled requests and stops listening.
func (s *Simulator) Close() {
	s.server.CloseClientConnections()
	s.server.Close()
}

// HTTPClient trusts a started simulator.
func (s *Simulator) HTTPClient() *http.Client { return s.server.Client() }

// RoundTrip serves req with no socket, as testing/synctest needs.
func (s *Simulator) RoundTrip(req *http.Request) (*http.Response, error) {
	rec := httptest.NewRecorder()
	req = req.Clone(req.Context())
	req.Host = req.URL.Host
	s.ServeHTTP(rec, req)
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	return rec.Result(), nil
}

// ServeHTTP routes a request.
func (s *Simulator) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Date", locked(s, s.now).UTC().Format(http.TimeFormat))
	switch r.Method + " " + r.URL.Path {
	case "POST /api/oauth/token":
		s.serveToken(w, r)
	case "GET /api/airports/search":
		s.serveAPI(w, r)
	default:
		http.NotFound(w, r)
	}
}

// AddClient registers a secret. One client ID can have several, unless EndOldSecrets
// is set.
func (s *Simulator) AddClient(c Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.oneSecret {
		s.clients = slices.DeleteFunc(s.clients, func(old Client) bool { return old.ID == c.ID })
	}
	s.clients = append(s.clients, c)
}

// EndOldSecrets sets whether a new secret ends its client ID's earlier ones. Avinode
// does not say.
func (s *Simulator) EndOldSecrets(end bool) { s.set(func() { s.oneSecret = end }) }

// EndOldTokens sets whether a new token ends its client ID's earlier ones. Avinode
// does not say.
func (s *Simulator) EndOldTokens(end bool) { s.set(func() { s.oneToken = end }) }

// SetClients replaces every secret. Tokens already issued stay valid.
func (s *Simulator) SetClients(clients ...Client) { s.set(func() { s.clients = clients }) }

// ReplaceAPIToken gives every client a new API token, and revokes the old one.
func (s *Simulator) ReplaceAPIToken(apiToken string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.clients {
		s.clients[i].APIToken = apiToken
	}
	for value, token := range s.tokens {
		token.client.APIToken = apiToken
		s.tokens[value] = token
	}
}

// RevokeTokens ends every token issued so far.
func (s *Simulator) RevokeTokens() { s.set(func() { clear(s.tokens) }) }

// SetFault has h answer token requests, until it is called with nil.
func (s *Simulator) SetFault(h http.Handler) { s.set(func() { s.fault = h }) }

// SetAPIFault has h answer API calls, until it is called with nil.
func (s *Simulator) SetAPIFault(h http.Handler) { s.set(func() { s.apiFault = h }) }

// SetLatency delays the answer to each token request.
func (s *Simulator) SetLatency(d time.Duration) { s.set(func() { s.latency = d }) }

// SetLifetime grants d whatever was asked for. Zero grants what was asked.
func (s *Simulator) SetLifetime(d time.Duration) { s.set(func() { s.lifetime = d }) }

// ReuseTokens sets whether a client is given its last token again, with what is
// left of its life, until that has expired. Some OAuth servers do so.
func (s *Simulator) ReuseTokens(reuse bool) { s.set(func() { s.reuse = reuse }) }

// SetSkew puts the simulator's clock ahead by d.
func (s *Simulator) SetSkew(d time.Duration) { s.set(func() { s.skew = d }) }

// BreakTLS closes the open sockets and sets whether handshakes fail.
func (s *Simulator) BreakTLS(broken bool) {
	s.set(func() { s.brokenTLS = broken })
	s.server.CloseClientConnections()
}

// Requests counts the token requests received.
func (s *Simulator) Requests() int { return locked(s, func() int { return s.requests }) }

// APICalls counts the API calls received.
func (s *Simulator) APICalls() int { return locked(s, func() int { return s.apiCalls }) }

// MaxInFlight is the most token requests that were ever open at once with one
// secret. All assertions count as one secret.
func (s *Simulator) MaxInFlight() int { return locked(s, func() int { return s.maxInFlight }) }

// OpenSockets counts the connections that clients hold now.
func (s *Simulator) OpenSockets() int { return locked(s, func() int { return s.sockets }) }

// Expiry is when the API stops accepting token; zero if it is unknown or revoked.
func (s *Simulator) Expiry(token string) time.Time {
	return locked(s, func() time.Time { return s.tokens[token].expiry })
}

// Live reports whether the API would accept token now.
func (s *Simulator) Live(token string) bool { return time.Now().Before(s.Expiry(token)) }

func (s *Simulator) now() time.Time { return time.Now().Add(s.skew) }

func (s *Simulator) set(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func locked[T any](s *Simulator, get func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return get()
}

func (s *Simulator) handshake(*tls.ClientHelloInfo) (*tls.Config, error) {
	if locked(s, func() bool { return s.brokenTLS }) {
		return nil, io.ErrClosedPipe
	}
	return nil, nil
}

func (s *Simulator) countSockets(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.set(func() { s.sockets++ })
	case http.StateClosed, http.StateHijacked:
		s.set(func() { s.sockets-- })
	}
}

// newToken has the shell-unfriendly characters of the guide's example.
func newToken() string { return "$" + rand.Text() + "@+" + rand.Text() }

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}
