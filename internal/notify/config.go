package notify

import (
	"crypto/rand"
	"errors"
	"path"
	"regexp"
	"strings"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// entry is a webhook as it is stored.
type entry struct {
	Config
	Hold
}

// Config is a webhook's settings.
type Config struct {
	// ID changes with the URL, so that a new receiver hears what is due.
	ID            string         `json:"id"`
	URL           string         `json:"url"`
	Format        webhook.Format `json:"format"`
	SigningSecret string         `json:"signing_secret,omitempty"`
	CACert        string         `json:"ca_cert,omitempty"`
	Connections   []string       `json:"connections,omitempty"` // globs; none for all
}

const maxFilter = 16 << 10

var globShape = regexp.MustCompile(`^[\w.*?\[\]^-]+$`)

func parseFilter(s string) ([]string, error) {
	if _, err := input.Text(maxFilter)(s); err != nil {
		return nil, err
	}
	var globs []string
	for item := range strings.SplitSeq(s, ",") {
		glob := strings.TrimSpace(item)
		if glob == "" {
			continue
		}
		_, err := path.Match(glob, "")
		if err != nil || !globShape.MatchString(glob) {
			return nil, errors.New("must be names or globs like eu-*, with commas between them")
		}
		globs = append(globs, glob)
	}
	return globs, nil
}

func matches(glob, name string) bool {
	ok, _ := path.Match(glob, name)
	return ok
}

// applyForm returns c with the fields that f has changed.
func (c Config) applyForm(f *input.Form) (Config, error) {
	old := c
	input.Set(f, "url", &c.URL, "", input.Text(input.MaxURL, webhook.CheckURL))
	input.Set(f, "format", &c.Format, webhook.JSON, input.OneOf(webhook.Formats...))
	input.Set(f, "connections", &c.Connections, nil, parseFilter)
	input.Set(f, "signing_secret", &c.SigningSecret, "", input.Text(input.MaxSecret, webhook.CheckSecret))
	input.Set(f, "ca_cert", &c.CACert, "", input.Text(input.MaxCACert, transport.CheckRoots))
	switch {
	case c.URL == "":
		f.Refuse("url is required")
	case c.URL != old.URL:
		c.ID = rand.Text()
	case c.CACert != old.CACert && !f.Has("url"):
		f.Refuse("changing ca_cert changes who can receive the URL; give url again in the same write")
	}
	return c, f.Err
}
