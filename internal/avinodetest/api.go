package avinodetest

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"
)

const (
	timestampLayout = "2006-01-02T15:04:05.000Z"
	invalidInput    = "ERR_INPUT_GENERIC_INVALID"
)

func (s *Simulator) serveAPI(w http.ResponseWriter, r *http.Request) {
	s.set(func() { s.apiCalls++ })
	if fault := locked(s, func() http.Handler { return s.apiFault }); fault != nil {
		fault.ServeHTTP(w, r)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	bearer, isBearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	token := s.tokens[bearer]
	sent, err := time.Parse(timestampLayout, r.Header.Get("X-Avinode-SentTimestamp"))
	switch {
	case !isBearer || !time.Now().Before(token.expiry):
		apiError(w, http.StatusUnauthorized, invalidInput, "The Authorization header is not valid")
	case r.Header.Get("X-Avinode-ApiToken") != token.client.APIToken:
		apiError(w, http.StatusUnauthorized, invalidInput, "The X-Avinode-ApiToken header is not valid")
	case err != nil || s.now().Sub(sent).Abs() > 5*time.Minute:
		apiError(w, http.StatusBadRequest, invalidInput, "The X-Avinode-SentTimestamp header is not valid")
	case r.Header.Get("X-Avinode-Product") == "" || r.Header.Get("X-Avinode-ApiVersion") != "v1.0":
		apiError(w, http.StatusBadRequest, invalidInput, "A header is missing")
	case token.client.NoPermission:
		apiError(w, http.StatusForbidden, "ERR_FORBIDDEN", "Refused")
	default:
		writeJSON(w, http.StatusOK, json.RawMessage(`{"meta":{"errors":[]},"data":[{"icao":"KJFK"}]}`))
	}
}

func apiError(w http.ResponseWriter, status int, code, title string) {
	writeJSON(w, status, json.RawMessage(`{"meta":{"errors":[{"title":"`+title+`","code":"`+code+`"}]}}`))
}

// CallAPI calls a started simulator's protected route as an application would,
// and returns the HTTP status.
func (s *Simulator) CallAPI(ctx context.Context, accessToken, apiToken string) (int, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.URL+"/airports/search?filter=KJFK", nil)
	if err != nil {
		return 0, err
	}
	req.Close = true
	req.Header.Set("Authorization", "Bearer "+accessToken)
	req.Header.Set("X-Avinode-ApiToken", apiToken)
	req.Header.Set("X-Avinode-SentTimestamp", time.Now().UTC().Format(timestampLayout))
	req.Header.Set("X-Avinode-Product", "avinodetest 1.0")
	req.Header.Set("X-Avinode-ApiVersion", "v1.0")
	resp, err := s.HTTPClient().Do(req)
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, resp.Body.Close()
}
