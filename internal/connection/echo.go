package connection

import (
	"fmt"
	"maps"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
)

// dropEchoes takes from f what a read of c worked out and the writer has only
// sent back, so that it pins nothing.
func (c *Config) dropEchoes(f *input.Form) {
	echoes := map[string]string{}
	if c.MinTTL == nil {
		echoes["min_ttl"] = fmt.Sprint(c.EffectiveMinTTL())
	}
	// Given alone, these mean what they say: a new secret can have the old one's
	// period. Nobody gives all three dates but by writing a read back.
	if f.Has("rotate_by") || f.Has("secret_created_at") && f.Has("secret_expires_at") && f.Has("secret_ttl") {
		echoes["secret_created_at"] = mount.Timestamp(c.SecretCreatedAt)
		echoes["secret_expires_at"] = mount.Timestamp(c.Secret().ExpiresAt)
		echoes["secret_ttl"] = fmt.Sprint(c.SecretTTL)
		echoes["environment"] = c.Environment
		if c.BaseURL == "" {
			echoes["base_url"] = c.URL()
		}
	}
	maps.DeleteFunc(f.Values, func(field, value string) bool {
		echo, ok := echoes[field]
		return ok && value == echo
	})
}
