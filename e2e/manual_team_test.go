package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// connections are those of a team. The leaker of a drill can read both.
var connections = []string{"prod", "test"}

// team is a Vault in use, with a leaker in it. Its roles person and job may create tokens. The roles app
// and innocent may only read, and innocent never leaks.
type team struct {
	*responder
	innocent string // a login from before the leak

	// What the leaker has.
	vaultTokens []string
	logins      []func() (*api.Secret, error)
	stolen      []string // access tokens and API tokens
}

func newTeam(r *reader, namespace string, otherNodes ...*env) *team {
	r.configure("test", nil)
	r.sys(namespace+"sys/policies/acl/creator", data{"policy": `path "auth/token/create*" { capabilities = ["update"] }`})
	r.sys(namespace+"sys/policies/acl/application", data{"policy": strings.ReplaceAll(r.examplePolicy("application"), `/prod"`, `/*"`)})
	r.sys(namespace+"sys/auth/approle", data{"type": "approle"})
	tm := &team{responder: newResponder(r, namespace, append(otherNodes, r.env)...)}
	tm.addRole("person", "application,creator")
	tm.addRole("job", "application,creator")
	tm.addRole("app", "application")
	tm.addRole("innocent", "application")
	tm.innocent = tm.logIn("innocent")
	return tm
}

// startTeam runs the test in parallel.
func startTeam(t *testing.T) *team {
	r := runbookReader(t)
	r.install()
	return newTeam(r, "")
}

func runbookReader(t *testing.T) *reader {
	tool(t, "git")
	tool(t, "jq")
	t.Parallel()
	return newReader(t, runbooks, "")
}

func (tm *team) addRole(role, policies string) {
	tm.sys(tm.namespace+"auth/approle/role/"+role, data{
		"role_id": role, "token_policies": policies, "bind_secret_id": false, "token_bound_cidrs": "127.0.0.1/32",
	})
}

func (tm *team) tryLogIn(role string) (*api.Secret, error) {
	return tm.with("").Write(tm.namespace+"auth/approle/login", data{"role_id": role})
}

func (tm *team) logIn(role string) string { return tm.must(tm.tryLogIn(role)).Auth.ClientToken }

// create has creator make a token for an application, through auth/token/<endpoint>.
func (tm *team) create(creator, endpoint, name, kind string) string {
	body := data{"display_name": name, "type": kind, "policies": []string{"application"}}
	return tm.must(tm.with(creator).Write(tm.namespace+"auth/token/"+endpoint, body)).Auth.ClientToken
}

// leak gives the leaker a Vault token, which it does not use yet.
func (tm *team) leak(vaultToken string) string {
	tm.vaultTokens = append(tm.vaultTokens, vaultToken)
	return vaultToken
}

// leakLogin gives the leaker a way to log in, and returns the token of its first login.
func (tm *team) leakLogin(logIn func() (*api.Secret, error)) string {
	tm.logins = append(tm.logins, logIn)
	return tm.leak(tm.must(logIn()).Auth.ClientToken)
}

func (tm *team) leakRole(role string) string {
	return tm.leakLogin(func() (*api.Secret, error) { return tm.tryLogIn(role) })
}

// steal gives the leaker a response from creds/.
func (tm *team) steal(creds *api.Secret, err error) {
	tm.check(err)
	tm.stolen = append(tm.stolen, tokenOf(creds), fmt.Sprint(creds.Data["api_token"]))
}

func (tm *team) readWith(vaultToken, connection string) (*api.Secret, error) {
	return tm.with(vaultToken).Read(tm.mount + "/creds/" + connection)
}

// readWrapped reads a connection's token in a wrapped response, and returns the wrapping token.
func (tm *team) readWrapped(vaultToken, connection string) string {
	return tm.must(tm.wrapping(vaultToken).Read(tm.mount + "/creds/" + connection)).WrapInfo.Token
}

// statusFor is that of a read of prod.
func (tm *team) statusFor(vaultToken string) int {
	_, err := tm.readWith(vaultToken, "prod")
	return statusOf(err)
}

// stopAndRetire is case 4, for a leaker that can log in with the given AppRole roles.
func (tm *team) stopAndRetire(roles ...string) {
	for _, role := range roles {
		tm.must(tm.vault.Logical().Delete(tm.namespace + "auth/approle/role/" + role))
	}
	tm.retire("creator", "application")
	assert.Equal(tm, http.StatusForbidden, tm.statusFor(tm.innocent), "until it logs in again")
	tm.innocent = tm.logIn("innocent")
}

// checkOutcome judges a drill after part A. The leaker is out, and the innocent application works.
func (tm *team) checkOutcome() {
	tm.Helper()
	for i, logIn := range tm.logins {
		_, err := logIn()
		assert.Error(tm, err, "the leaker's login %d", i)
	}
	for i, vaultToken := range tm.vaultTokens {
		_, err := tm.with(vaultToken).Write(tm.namespace+"auth/token/create", nil)
		assert.Equal(tm, http.StatusForbidden, statusOf(err), "a child of the leaker's token %d", i)
		for _, connection := range connections {
			_, err := tm.readWith(vaultToken, connection)
			assert.Equal(tm, http.StatusForbidden, statusOf(err), "a read of %s with the leaker's token %d", connection, i)
		}
	}
	for _, token := range tm.stolen {
		assert.False(tm, tm.sim.Live(token) || token == tm.apiToken, "the leaker has a live token")
	}
	for _, connection := range connections {
		creds := tm.must(tm.readWith(tm.innocent, connection))
		assert.Equal(tm, tm.apiToken, creds.Data["api_token"])
		tm.accepted(tokenOf(creds))
	}
}

// finish is part A and the review.
func (tm *team) finish() {
	tm.Helper()
	tm.replaceTokens(connections...)
	tm.checkOutcome()
	require.Equal(tm, []string{"innocent"}, tm.review(), "who has the new tokens")
}

func (tm *team) checkStillRead(bystanders ...string) {
	tm.Helper()
	for i, vaultToken := range bystanders {
		assert.Equal(tm, http.StatusOK, tm.statusFor(vaultToken), "a read by bystander %d", i)
	}
}
