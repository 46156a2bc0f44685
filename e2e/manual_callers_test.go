package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each rare caller of the leak runbook is judged by the outcome: the leaker is refused,
// or the search for the new token shows it, and only those that the page names are cut off too.

const otherCallers = "Other callers"

// team is administrators who log in as one entity. They create tokens, and respond to leaks.
type team struct {
	*reader
	namespace string // with its slash, or empty
	secretID  string
}

// newTeam has the reader logged in as one of them.
func newTeam(r *reader, namespace string) *team {
	r.preferJSON()
	r.reachNodes(r.env)
	const creator = `path "auth/token/create*" { capabilities = ["update", "sudo"] }`
	r.sys(namespace+"sys/policies/acl/admin", data{"policy": r.examplePolicy("responder") + r.examplePolicy("token-revoker") + creator})
	r.sys(namespace+"sys/policies/acl/application", data{"policy": r.examplePolicy("application")})
	r.sys(namespace+"sys/auth/people", data{"type": "approle"})
	r.sys(namespace+"auth/people/role/admin", data{"token_policies": "admin,application", "role_id": "admin"})
	tm := &team{reader: r, namespace: namespace, secretID: r.newSecretID(namespace + "auth/people/role/admin")}
	tm.respondAs(tm.logIn())
	return tm
}

func startTeam(t *testing.T) *team {
	t.Parallel()
	r := securityReader(t)
	r.install()
	return newTeam(r, "")
}

func securityReader(t *testing.T) *reader {
	tool(t, "git")
	tool(t, "jq")
	return newReader(t, readManual(t)["docs/security.md"])
}

func (tm *team) logIn() string {
	return tm.sys(tm.namespace+"auth/people/login", data{"role_id": "admin", "secret_id": tm.secretID}).Auth.ClientToken
}

func (tm *team) respondAs(vaultToken string) { tm.run("VAULT_TOKEN=" + vaultToken) }

// create has creator make a token for an application, through auth/token/<endpoint>.
func (tm *team) create(creator, endpoint, name, kind string) string {
	body := data{"display_name": name, "type": kind, "policies": []string{"application"}}
	return tm.must(tm.with(creator).Write(tm.namespace+"auth/token/"+endpoint, body)).Auth.ClientToken
}

// statusFor is that of a read of the token.
func (r *reader) statusFor(vaultToken string) int {
	_, err := r.with(vaultToken).Read(r.mount + "/creds/prod")
	return statusOf(err)
}

// find is step 1, for a token that the leaker has just read.
func (r *reader) find(leaker, name string) string {
	r.save(r.dir, "found-token.txt", tokenOf(r.must(r.with(leaker).Read(r.mount+"/creds/prod"))))
	printed := r.try(tokenRunbook, findTheLeaker)
	r.pickRow(printed, name)
	return printed
}

func (r *reader) pickTheParent(printed string) {
	parent := regexp.MustCompile(`has a parent with the accessor (\S+)\.`).FindStringSubmatch(printed)
	require.NotNil(r, parent, printed)
	r.placeholders["THE_ACCESSOR"] = parent[1]
}

// pickTheCreator takes it from the audit entry that made the token with THE_ACCESSOR, and returns its name.
func (r *reader) pickTheCreator() string {
	for line := range strings.Lines(r.auditLog()) {
		var entry auditEntry
		r.check(json.Unmarshal([]byte(line), &entry))
		if strings.HasPrefix(entry.Request.Path, "auth/token/create") && entry.Response.Auth.Accessor == r.placeholders["THE_ACCESSOR"] {
			r.placeholders["THE_ACCESSOR"] = entry.Auth.Accessor
			r.placeholders["THE_ENTITY"] = entry.Auth.Entity
			return entry.Auth.Name
		}
	}
	r.Fatal("no entry made the token")
	return ""
}

func (r *reader) revoke() { assert.Contains(r, r.try(otherCallers, 0), "revoked: yes") }

// afterSteps3And4 has the leaker try to read between them, and returns who has read since step 2.
func (r *reader) afterSteps3And4(leaker string) (names []string) {
	cutOff := time.Now()
	r.sim.RevokeTokens()
	r.noteTheIDs(r.try(tokenRunbook, fetchANewToken))
	r.statusFor(leaker)
	for _, h := range r.rowsSince(cutOff, r.searchAgain()) {
		names = append(names, h.name)
	}
	return names
}

// checkCutOff also shows that the responder can go on.
func (r *reader) checkCutOff(leaker string, bystanders ...string) {
	assert.Empty(r, r.afterSteps3And4(leaker), "who has the new token")
	assert.Equal(r, http.StatusForbidden, r.statusFor(leaker), "the leaker's read")
	for _, bystander := range bystanders {
		assert.Equal(r, http.StatusOK, r.statusFor(bystander), "a bystander's read")
	}
}

// createdTokenLeak is of a token that the responder has created.
func createdTokenLeak() walkthrough {
	var admin, leaker, sibling string
	return walkthrough{
		name: "a created token leaks",
		page: "docs/security.md",
		setUp: func(r *reader) {
			r.install()
			tm := newTeam(r, "")
			admin = tm.logIn()
			leaker = tm.create(admin, "create", "leaker", "service")
			sibling = tm.create(admin, "create", "sibling", "service")
			r.find(leaker, "token-leaker")
			require.NotEqual(r, "-", r.placeholders["THE_ENTITY"], "it carries its creator's entity")
		},
		sections: []section{{otherCallers, []step{{check: func(r *reader, printed string) {
			assert.Contains(r, printed, "revoked: yes")
			r.checkCutOff(leaker, admin, sibling)
			assert.Contains(r, r.run(r.lastBlock), "revoked: no", "for a Vault token that is gone")
		}}}}},
	}
}

func TestRunbook_ABatchTokenWhoseParentMadeTheRespondersToken(t *testing.T) {
	tm := startTeam(t)
	parent, colleague := tm.logIn(), tm.logIn()
	leaker := tm.create(parent, "create", "leaker", "batch")
	responder := tm.must(tm.with(parent).Write("auth/token/create", nil)).Auth.ClientToken
	tm.respondAs(responder)
	printed := tm.find(leaker, "token-leaker")
	assert.NotContains(t, printed, "orphan")

	tm.pickTheParent(printed)
	tm.respondAs(tm.logIn())
	tm.revoke()
	tm.checkCutOff(leaker, colleague)
	assert.Equal(t, http.StatusForbidden, tm.statusFor(responder), "the token that the page warns of")
}

func TestRunbook_ABatchTokenFromAnOrphanRole(t *testing.T) {
	tm := startTeam(t)
	tm.sys("auth/token/roles/jobs", data{"orphan": true, "renewable": false})
	leaker := tm.create(tm.logIn(), "create/jobs", "leaker", "batch")
	printed := tm.find(leaker, "token-leaker")
	tm.contains(printed, "may be an orphan", "Its policies: application")

	tm.pickTheParent(printed) // against the page's advice
	tm.revoke()
	assert.Equal(t, []string{"token-leaker"}, tm.afterSteps3And4(leaker))

	bystander := tm.login("copy", tm.examplePolicy("application")).Token()
	tm.takeCredsOutOf("application")
	tm.checkCutOff(leaker, bystander)
}

func (e *env) takeCredsOutOf(policy string) {
	e.check(e.vault.Sys().PutPolicy(policy, "# Nothing is left."))
}

func TestRunbook_AJobThatCreatesATokenForEachRun(t *testing.T) {
	tm := startTeam(t)
	earlierRun := tm.create(tm.logIn(), "create", "run", "service")
	job := tm.logIn()
	leaker := tm.create(job, "create", "run", "service")
	tm.actAs("responder")
	tm.find(leaker, "token-run")
	require.Equal(t, "people", tm.pickTheCreator(), "a name that says that it logged in")
	tm.try(tokenRunbook, disableTheEntity)
	tm.checkCutOff(leaker)
	assert.Equal(t, http.StatusForbidden, tm.statusFor(earlierRun), "an earlier run's token, which has no row")
	_, err := tm.with(job).Write("auth/token/create", nil)
	assert.Equal(t, http.StatusForbidden, statusOf(err), "the next run's token")
}

func TestRunbook_AJobWhoseTokensHaveAnotherEntity(t *testing.T) {
	tm := startTeam(t)
	tm.sys("auth/token/roles/apps", data{"allowed_entity_aliases": "*"})
	asApp := func(creator string) (*api.Secret, error) {
		return tm.with(creator).Write("auth/token/create/apps", data{"display_name": "run", "entity_alias": "app"})
	}
	job := tm.logIn()
	leaker := tm.must(asApp(job)).Auth.ClientToken
	tm.actAs("responder", "token-revoker")
	tm.find(leaker, "token-run")
	ofTheRow := tm.placeholders["THE_ENTITY"]
	tm.revoke()

	tm.pickTheCreator()
	require.NotEqual(t, ofTheRow, tm.placeholders["THE_ENTITY"])
	tm.try(tokenRunbook, disableTheEntity)
	tm.checkCutOff(leaker)
	_, err := asApp(job)
	assert.Equal(t, http.StatusForbidden, statusOf(err), "the next run's token")
}

func TestRunbook_AJobWhoseOwnTokenAnAdministratorCreated(t *testing.T) {
	tm := startTeam(t)
	admin := tm.logIn()
	job := tm.must(tm.with(admin).Write("auth/token/create", nil)).Auth
	earlierRun := tm.create(job.ClientToken, "create", "run", "service")
	leaker := tm.create(job.ClientToken, "create", "run", "service")
	tm.find(leaker, "token-run")
	require.NotEqual(t, "-", tm.placeholders["THE_ENTITY"], "it carries the administrator's entity")

	require.Equal(t, "token", tm.pickTheCreator(), "a name that says that it was created")
	tm.revoke()
	tm.checkCutOff(leaker, admin)
	assert.Equal(t, http.StatusForbidden, tm.statusFor(earlierRun), "an earlier run's token, which has no row")
}

// revokeOneOfTwoTokens is steps 1 and 2, and returns the leaker's other token, token-spare.
func (tm *team) revokeOneOfTwoTokens() string {
	first := tm.create(tm.logIn(), "create", "leaker", "service")
	second := tm.create(tm.logIn(), "create-orphan", "spare", "service")
	tm.find(first, "token-leaker")
	tm.revoke()
	return second
}

func TestRunbook_TheSearchCatchesALeakerWithASecondToken(t *testing.T) {
	tm := startTeam(t)
	second := tm.revokeOneOfTwoTokens()
	assert.Equal(t, []string{"token-spare"}, tm.afterSteps3And4(second))

	tm.pickRow(tm.searchAgain(), "token-spare")
	tm.revoke()
	tm.checkCutOff(second)

	// The logs that were gathered before must not stand in for those that cannot be had now.
	tm.placeholders["THE_NODES"] = "unreachable"
	tm.contains(tm.searchAgain(), "No log from unreachable", "may be incomplete")
}

func TestRunbook_TheSearchCatchesALeakerThatRefreshesDuringStep3(t *testing.T) {
	tm := startTeam(t)
	second := tm.revokeOneOfTwoTokens()
	cutOff := time.Now()

	tm.sim.RevokeTokens()
	rejected := data{"token_id": tm.read("status/prod").Data["token_id"]}
	refreshed := tokenOf(tm.must(tm.with(second).Write("avinode/refresh/prod", rejected)))
	tm.noteTheIDs(tm.try(tokenRunbook, fetchANewToken))
	require.True(t, tm.sim.Live(refreshed), "the token that check/ has replaced")
	assert.Contains(t, fmt.Sprint(tm.rowsSince(cutOff, tm.searchAgain())), "token-spare")
}

func TestRunbook_ALeakerInANamespace(t *testing.T) {
	needOpenBao(t)
	t.Parallel()
	r := securityReader(t)
	r.sys("sys/namespaces/eu", nil)
	r.run("VAULT_NAMESPACE=eu")
	r.mount = "eu/avinode"
	r.installWith("VAULT_NAMESPACE=eu")
	tm := newTeam(r, "eu/")
	policy := r.examplePolicy("responder") + r.examplePolicy("token-revoker")
	ofTheRoot := r.as(policy + strings.ReplaceAll(policy, `path "`, `path "eu/`))
	r.run(ofTheRoot)

	outsider := r.login("outsider", strings.ReplaceAll(r.examplePolicy("application"), `path "`, `path "eu/`)).Token()
	r.find(outsider, "token-outsider")
	r.run("VAULT_NAMESPACE=")
	r.revoke()
	r.run("VAULT_NAMESPACE=eu")
	r.checkCutOff(outsider)

	admin := tm.logIn()
	leaker := tm.create(admin, "create", "leaker", "service")
	r.find(leaker, "token-leaker")
	r.revoke()
	r.checkCutOff(leaker, admin)

	r.sys("eu/sys/policies/acl/responder", data{"policy": r.examplePolicy("responder")})
	ofEU := "VAULT_TOKEN=" + r.sys("eu/auth/token/create-orphan", data{"policies": "responder"}).Auth.ClientToken
	for responder, apiToken := range map[string]string{ofTheRoot: otherAPIToken, ofEU: otherAPIToken + "2"} {
		r.find(admin, "admin")
		r.run(responder)
		r.try(tokenRunbook, disableTheEntity)
		r.noteTheIDs(r.try(tokenRunbook, fetchANewToken))
		r.save(r.dir, "new-api-token.txt", apiToken)
		r.try(tokenRunbook, storeTheAPIToken)
		assert.Equal(t, apiToken, r.read("creds/prod").Data["api_token"])

		r.run(ofTheRoot)
		r.checkCutOff(admin)
		r.sys("eu/identity/entity/id/"+r.placeholders["THE_ENTITY"], data{"disabled": false})
	}
}

func TestRunbook_AnApplyUndoesStep2UntilTerraformHasThePolicy(t *testing.T) {
	needTerraform(t)
	t.Parallel()
	r := securityReader(t)
	r.install()
	r.check(r.vault.Sys().Unmount(r.mount))
	r.reachNodes(r.env)
	w := r.exampleWorkspace(r.dir + "/examples/terraform")
	w.apply()
	leaker := r.sys("auth/token/create-orphan", data{"type": "batch", "policies": "avinode-application"}).Auth.ClientToken
	r.contains(r.find(leaker, "token"), "is an orphan", "avinode-application")

	r.takeCredsOutOf("avinode-application")
	w.apply() // against the page's advice
	assert.Equal(t, []string{"token"}, r.afterSteps3And4(leaker))

	r.takeCredsOutOf("avinode-application")
	r.save(r.dir, "examples/policies/application.hcl", "# Nothing is left.")
	w.apply()
	r.checkCutOff(leaker)
}

func TestRunbook_AnAgentWithAOneUseSecretIDNeedsANewOne(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", nil)
	agents := map[string]*agent{}
	giveNewSecretID := func(role string) { e.save(agents[role].dir, "secret-id", e.newSecretID("auth/approle/role/"+role)) }
	for _, role := range []string{"advised", "restarted"} {
		agents[role] = e.newAgent(role, e.examples("agent"))
		e.sys("auth/approle/role/"+role, data{"secret_id_num_uses": 1})
		giveNewSecretID(role)
		agents[role].start()
	}
	e.sim.RevokeTokens()
	e.write("check/prod", nil)

	giveNewSecretID("advised")
	agents["advised"].start()
	e.accepted(e.file(agents["advised"].dir + "/out/token"))

	restarted := agents["restarted"]
	restarted.launch()
	e.eventually(30*time.Second, "a failed login", func() bool { return strings.Contains(restarted.process.Log(), "invalid role or secret ID") })
	assert.False(t, e.sim.Live(e.file(restarted.dir+"/out/token")), "its token is live")
}
