package e2e

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pipeline is a CI system, which logs in with a JWT whose subject is the branch.
type pipeline struct {
	*env
	key ed25519.PrivateKey
}

func newPipeline(e *env) *pipeline {
	public, private, err := ed25519.GenerateKey(nil)
	e.check(err)
	der, err := x509.MarshalPKIXPublicKey(public)
	e.check(err)
	e.sys("sys/auth/jwt", data{"type": "jwt"})
	e.sys("auth/jwt/config", data{
		"jwt_validation_pubkeys": string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})),
		"jwt_supported_algs":     "EdDSA",
	})
	e.sys("auth/jwt/role/pipeline", data{"role_type": "jwt", "user_claim": "sub", "bound_audiences": "vault", "token_policies": "application"})
	return &pipeline{env: e, key: private}
}

func (p *pipeline) tryLogIn(branch string) (*api.Secret, error) {
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Sprintf(`{"sub":%q,"aud":"vault","iat":%d}`, branch, time.Now().Unix())
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode([]byte(claims))
	jwt := signed + "." + encode(ed25519.Sign(p.key, []byte(signed)))
	return p.with("").Write("auth/jwt/login", data{"role": "pipeline", "jwt": jwt})
}

func (p *pipeline) logIn(branch string) string { return p.must(p.tryLogIn(branch)).Auth.ClientToken }

func TestRunbook_ALeakerWhoseRoleIsManyEntities(t *testing.T) {
	if embedded {
		t.Skip("NOT RUN: set VAULT_BIN to a vault or a bao")
	}
	tm := startTeam(t)
	bystander := tm.logIn("app")
	ci := newPipeline(tm.env)
	first := ci.logIn("main")
	login := tm.goUp(tm.find(first, "pipeline"))
	tm.disable(login)
	second := ci.logIn("another") // Disabling the entity is not enough.

	tm.must(tm.vault.Logical().Delete("auth/jwt/role/" + login["Role"]))
	require.Contains(t, tm.try(fetchTheLogs, 0), logsAreFresh)
	tm.ask(login["Role"])
	for _, other := range tm.untreated() {
		tm.disable(other)
	}
	tm.checkCutOff(first, second)
	tm.checkStillRead(bystander)
	_, err := ci.tryLogIn("a third")
	assert.ErrorContains(t, err, "could not be found")
}
