// Package webhook formats, signs and delivers notifications. A webhook's URL
// is a secret, so no error here quotes any part of the request, or of the answer.
package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

const (
	// Timeout is the longest that Standard Webhooks suggests waiting for an answer.
	Timeout = 30 * time.Second
	// MaxCooldown is the longest cooldown that a receiver can ask for.
	MaxCooldown = 6 * time.Hour
	// maxAnswer is how many bytes of an answer are read.
	maxAnswer = 64 << 10
)

// Target is a receiver of notifications.
type Target struct {
	URL           string
	Format        Format
	SigningSecret string // empty to send unsigned
	Authorization string // the header's whole value; empty for none
	UserAgent     string
	Transport     http.RoundTripper
}

// Error is a message that was not delivered.
type Error struct {
	Status     int           // zero if no answer came
	RetryAfter time.Duration // zero unless the receiver asked for a cooldown
	text       string
}

func (e *Error) Error() string { return e.text }

// Send tries once to deliver m. A 2xx answer is a delivery, unless it is Slack's
// {"ok":false}.
func (t Target) Send(ctx context.Context, m Message, timeout time.Duration) *Error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := t.request(ctx, m)
	if err != nil {
		return &Error{text: "the request could not be built; write url and signing_secret again"}
	}
	resp, fault := transport.Do(t.Transport, req)
	if fault != nil {
		return &Error{text: explain(fault, timeout)}
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 == 2 && !t.saysNotOK(resp.Body) {
		return nil
	}
	return &Error{
		Status:     resp.StatusCode,
		RetryAfter: transport.RetryAfter(resp.StatusCode, resp.Header, time.Now(), MaxCooldown),
		text:       fmt.Sprintf("the receiver answered HTTP %d, %s", resp.StatusCode, t.meaning(resp.StatusCode)),
	}
}

// saysNotOK reports whether a receiver that may be Slack's API has answered
// {"ok":false}. For other formats, only the status counts.
func (t Target) saysNotOK(body io.Reader) bool {
	if t.Format != Slack && t.Format != Text {
		return false
	}
	answer := struct {
		OK bool `json:"ok"`
	}{OK: true}
	err := json.NewDecoder(io.LimitReader(body, maxAnswer)).Decode(&answer)
	return err == nil && !answer.OK
}

var certificateRemedies = map[transport.Fault]string{
	transport.Untrusted:   "give its CA as ca_cert, and check that the receiver sends its intermediate certificates",
	transport.WrongHost:   "in url, use a host name that the certificate lists",
	transport.Expired:     "have the receiver's certificate renewed, or check the Vault server's clock",
	transport.NotYetValid: "check the Vault server's clock",
	transport.Unsuitable:  "have the receiver's certificate issued again, for a TLS server of that name",
	transport.ExpiredCA:   transport.ReplaceCA,
	transport.InvalidCA:   transport.ReplaceCA,
}

func explain(fault *transport.Error, timeout time.Duration) string {
	switch {
	case certificateRemedies[fault.Fault] != "":
		return fault.Error() + "; " + certificateRemedies[fault.Fault]
	case fault.Fault != transport.Timeout:
		return fault.Error() + "; check url, ca_cert and HTTPS_PROXY on the Vault server"
	case fault.Connected:
		const slow = "timed out after %s: the receiver was reached, and may have the message; " +
			"have it answer first and work afterwards"
		return fmt.Sprintf(slow, timeout)
	}
	return "timed out: " + fault.Error() + "; check that the receiver is up, " +
		"and that no firewall or proxy drops the request"
}

func (t Target) meaning(status int) string {
	isDenied := status == http.StatusUnauthorized || status == http.StatusForbidden
	switch {
	case status/100 == 2:
		return `but with "ok":false, so it did not post the message; ` +
			"for Slack, set url to an incoming webhook and not to a method of its Web API"
	case status/100 == 3:
		return "and redirects are not followed; set url to the final address"
	case isDenied && t.Format == Teams && t.Authorization != "":
		return `so it denies access; a Teams flow must allow "Anyone", and then takes no Authorization header, ` +
			"so remove authorization"
	case isDenied && t.Format == Teams:
		return `so it denies access; set the Teams flow's trigger to allow "Anyone", and check that url is whole`
	case isDenied:
		return "so it denies access; check authorization, any token in url, and signing_secret"
	case status == http.StatusNotFound:
		return "so it does not know the address; check url"
	case status == http.StatusGone:
		return "so the address is gone for good; write a new url"
	case status == http.StatusTooManyRequests:
		return "so it is rate limiting; wait"
	case status/100 == 4:
		return "so it refuses the message; check format and the receiver's own log"
	}
	return "so it is in trouble; try later, or see its own log"
}

func (t Target) request(ctx context.Context, m Message) (*http.Request, error) {
	body, err := m.encode(t.Format)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, t.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	now := time.Now()
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", t.UserAgent) // Web firewalls block Go's default.
	req.Header.Set(standardwebhooks.HeaderWebhookID, m.ID)
	req.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if t.Authorization != "" {
		req.Header.Set("Authorization", t.Authorization)
	}
	if t.SigningSecret == "" {
		return req, nil
	}
	signer, err := standardwebhooks.NewWebhook(t.SigningSecret)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(m.ID, now, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	return req, nil
}
