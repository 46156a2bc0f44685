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
	for _, role := range []string{"build", "deploy"} {
		e.sys("auth/jwt/role/"+role, data{"role_type": "jwt", "user_claim": "sub", "bound_audiences": "vault", "token_policies": "application"})
	}
	return &pipeline{env: e, key: private}
}

func (p *pipeline) login(role, branch string) func() (*api.Secret, error) {
	return func() (*api.Secret, error) {
		encode := base64.RawURLEncoding.EncodeToString
		claims := fmt.Sprintf(`{"sub":%q,"aud":"vault","iat":%d}`, branch, time.Now().Unix())
		signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode([]byte(claims))
		jwt := signed + "." + encode(ed25519.Sign(p.key, []byte(signed)))
		return p.with("").Write("auth/jwt/login", data{"role": role, "jwt": jwt})
	}
}

func TestRunbook_AJWTCallerWithTwoRolesAndManyEntities(t *testing.T) {
	if embedded {
		t.Skip("NOT RUN: set VAULT_BIN to a vault or a bao")
	}
	tm := startTeam(t)
	ci := newPipeline(tm.env)
	tm.steal(tm.readWith(tm.leakLogin(ci.login("build", "main")), "prod"))
	tm.leakLogin(ci.login("build", "another"))
	tm.leakLogin(ci.login("deploy", "a third"))

	tm.must(tm.vault.Logical().Delete("auth/jwt/role/build"))
	tm.must(tm.vault.Logical().Delete("auth/jwt/role/deploy"))
	tm.stopAndRetire()
	tm.finish()
}
