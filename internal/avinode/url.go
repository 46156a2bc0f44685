package avinode

import (
	"errors"
	"net/url"
	"path"
	"strconv"
	"strings"
)

// Avinode's API roots.
const (
	SandboxURL    = "https://sandbox.avinode.com/api"
	ProductionURL = "https://services.avinode.com/api"
)

const tokenPath = "/oauth/token" //nolint:gosec // A path, not a credential.

// ParseBaseURL returns the API root that s means. It understands a bare host,
// a trailing slash and the whole token URL. Its errors do not quote s.
func ParseBaseURL(s string) (string, error) {
	if !strings.Contains(s, "://") {
		s = "https://" + s
	}
	u, err := url.Parse(s)
	if err != nil || u.Hostname() == "" || strings.HasSuffix(u.Host, ":") || strings.Contains(s, " ") {
		return "", errors.New("is not a URL like " + SandboxURL)
	}
	port, _ := strconv.Atoi(u.Port())
	switch {
	case u.Scheme != "https":
		return "", errors.New("must use https")
	case u.User != nil:
		return "", errors.New("must not hold credentials; give them as client_id and client_secret")
	case strings.ContainsAny(s, "?#"):
		return "", errors.New("must not have a query or fragment")
	case port > 65535:
		return "", errors.New("has a port over 65535")
	}
	root := path.Clean("/" + u.EscapedPath())
	for strings.HasSuffix(root, tokenPath) {
		root = strings.TrimSuffix(root, tokenPath)
	}
	if root == "" || root == "/" {
		root = "/api"
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":443")
	return "https://" + host + root, nil
}
