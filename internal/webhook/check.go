package webhook

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

// Standard Webhooks asks for a key of specKeyBytes or more.
const (
	minKeyBytes  = 16
	specKeyBytes = 24
)

// CheckURL returns s if it can be a Target's URL.
func CheckURL(s string) (string, error) {
	u, err := url.Parse(s)
	switch {
	case err != nil || u.Scheme != "https" || u.Hostname() == "" || strings.Contains(s, " "):
		return "", errors.New("must be a URL that starts with https://")
	case u.User != nil:
		return "", errors.New("must not hold a user name or password; give them as authorization, " +
			"which is Basic, a space, and user:password in base64")
	}
	return s, nil
}

// CheckAuthorization returns s if it can be a Target's Authorization.
func CheckAuthorization(s string) (string, error) {
	if strings.HasPrefix(strings.ToLower(s), "authorization:") {
		return "", errors.New(`must be the header's value without its name, such as "Bearer" and a token`)
	}
	return s, nil
}

// CheckSecret returns s if it can be a Target's SigningSecret.
func CheckSecret(s string) (string, error) {
	if keyBytes(s) < minKeyBytes {
		const example = "echo whsec_$(openssl rand -base64 32)"
		return "", fmt.Errorf("must be whsec_ and at least %d bytes in base64, as from: %s", minKeyBytes, example)
	}
	return s, nil
}

func keyBytes(secret string) int {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	if err != nil {
		return 0
	}
	return len(key)
}

// services are the receivers that a URL's host gives away.
var services = []struct {
	name   string
	format Format
	host   *regexp.Regexp
}{
	{"Slack", Slack, regexp.MustCompile(`^hooks\.slack(-gov)?\.com$`)},
	{"Google Chat", Text, regexp.MustCompile(`^chat\.googleapis\.com$`)},
	{"Teams or Power Automate", Teams, regexp.MustCompile(`\.(webhook\.office|logic\.azure|api\.powerplatform)\.com$`)},
}

// Warnings are about settings that are allowed and probably wrong.
func (t Target) Warnings() (warnings []string) {
	u, err := url.Parse(t.URL)
	for _, s := range services {
		if err == nil && t.Format != s.format && s.host.MatchString(strings.ToLower(u.Hostname())) {
			warnings = append(warnings, fmt.Sprintf("url belongs to %s, "+
				"which may refuse or silently drop format=%s. Set format=%s.", s.name, t.Format, s.format))
		}
	}
	if n := keyBytes(t.SigningSecret); n > 0 && n < specKeyBytes {
		const short = "signing_secret is under the %d bytes that Standard Webhooks asks for, " +
			"and a receiver may refuse it."
		warnings = append(warnings, fmt.Sprintf(short, specKeyBytes))
	}
	return warnings
}
