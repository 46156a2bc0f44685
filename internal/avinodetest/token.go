package avinodetest

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

type tokenResponse struct {
	AccessToken string `json:"access_token"`
	ExpiresIn   int    `json:"expires_in"`
	TokenType   string `json:"token_type"`
}

type oauthError struct {
	Error       string              `json:"error"`
	Description string              `json:"error_description"`
	Details     []map[string]string `json:"errorDetails,omitempty"`
}

func (s *Simulator) serveToken(w http.ResponseWriter, r *http.Request) {
	// net/http notices a client hanging up only once the body is read.
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	form, _ := url.ParseQuery(string(body))
	secret := form.Get("client_secret") + r.Header.Get("Authorization")

	s.mu.Lock()
	s.requests++
	s.inFlight[secret]++
	s.maxInFlight = max(s.maxInFlight, s.inFlight[secret])
	fault := s.fault
	latency := s.latency
	s.mu.Unlock()
	defer s.set(func() { s.inFlight[secret]-- })

	select {
	case <-time.After(latency):
	case <-r.Context().Done():
		return
	}
	if fault != nil {
		fault.ServeHTTP(w, r)
		return
	}
	s.set(func() { s.issue(w, r, string(body)) })
}

func (s *Simulator) issue(w http.ResponseWriter, r *http.Request, body string) {
	form, lifetime, problem := parseRequest(r, body)
	if problem != "" {
		writeJSON(w, http.StatusBadRequest, oauthError{Error: "invalid_request", Description: problem})
		return
	}
	client, method, ok := s.authenticate(r, form)
	switch {
	case !ok:
		writeJSON(w, http.StatusUnauthorized, oauthError{
			Error: "invalid_client", Description: "Client authentication failed",
			Details: []map[string]string{{"code": "invalid_" + method, "description": "Not accepted"}},
		})
	case client.OAuthDisabled:
		writeJSON(w, http.StatusUnauthorized, oauthError{
			Error:       "unauthorized_client",
			Description: "Grant not allowed",
		})
	default:
		writeJSON(w, http.StatusOK, s.grant(client, lifetime))
	}
}

func (s *Simulator) grant(client Client, asked time.Duration) tokenResponse {
	last := s.tokens[s.lastToken]
	if left := time.Until(last.expiry); s.reuse && last.client == client && left > 0 {
		return tokenResponse{AccessToken: s.lastToken, ExpiresIn: int(left.Seconds()), TokenType: "Bearer"}
	}
	if s.oneToken {
		maps.DeleteFunc(s.tokens, func(_ string, old issued) bool { return old.client.ID == client.ID })
	}
	lifetime := cmp.Or(s.lifetime, asked)
	s.lastToken = newToken()
	s.tokens[s.lastToken] = issued{client: client, expiry: time.Now().Add(lifetime)}
	return tokenResponse{AccessToken: s.lastToken, ExpiresIn: int(lifetime.Seconds()), TokenType: "Bearer"}
}

func parseRequest(r *http.Request, body string) (form url.Values, lifetime time.Duration, problem string) {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	form, err := url.ParseQuery(body)
	minutes := 30
	if form.Has("expiresInMinutes") {
		minutes, _ = strconv.Atoi(form.Get("expiresInMinutes"))
	}
	switch {
	case mediaType != "application/x-www-form-urlencoded" || err != nil || r.URL.RawQuery != "":
		problem = "parameters must be a form-encoded body"
	case r.Header.Get("Accept") != "application/json":
		problem = "Accept must be application/json"
	case form.Get("grant_type") != "client_credentials":
		problem = "grant_type must be client_credentials"
	case minutes < 1 || minutes > 120:
		problem = "expiresInMinutes must be 1 to 120"
	}
	return form, time.Duration(minutes) * time.Minute, problem
}

// authenticate accepts exactly one method, and only the secret's own.
func (s *Simulator) authenticate(r *http.Request, form url.Values) (client Client, method string, ok bool) {
	var used []string
	if r.Header.Get("Authorization") != "" {
		used = append(used, "client_secret_basic")
	}
	if form.Has("client_secret") {
		used = append(used, "client_secret_post")
	}
	if form.Has("client_assertion") {
		used = append(used, "client_secret_jwt")
	}
	if len(used) != 1 {
		return Client{}, "authentication_method", false
	}
	for _, c := range s.clients {
		if c.Method == used[0] && s.proves(c, r, form) {
			return c, used[0], true
		}
	}
	return Client{}, used[0], false
}

func (s *Simulator) proves(c Client, r *http.Request, form url.Values) bool {
	switch c.Method {
	case "client_secret_basic":
		pair := base64.StdEncoding.EncodeToString([]byte(c.ID + ":" + c.Secret))
		return r.Header.Get("Authorization") == "Basic "+pair
	case "client_secret_post":
		return form.Get("client_id") == c.ID && form.Get("client_secret") == c.Secret
	}
	var claims jwt.RegisteredClaims
	_, err := jwt.ParseWithClaims(form.Get("client_assertion"), &claims,
		func(*jwt.Token) (any, error) { return []byte(c.Secret), nil },
		jwt.WithValidMethods([]string{"HS256", "HS384", "HS512"}),
		jwt.WithIssuer(c.ID),
		jwt.WithSubject(c.ID),
		jwt.WithAudience("https://"+r.Host+r.URL.Path),
		jwt.WithExpirationRequired(),
		jwt.WithIssuedAt(),
		jwt.WithTimeFunc(s.now),
	)
	if err != nil || claims.ID == "" || s.assertions[claims.ID] {
		return false
	}
	s.assertions[claims.ID] = true
	return form.Get("client_assertion_type") == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
}
