package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// Each kind of leaker is judged by the outcome of the runbook: the leaker is refused, or the
// check shows it, and only those whom the page names are cut off too.

// team has three roles that log in. Each may create tokens, and its administrators respond to leaks.
type team struct {
	*responder
	namespace string // with its slash, or empty
}

func newTeam(r *reader, namespace string, otherNodes ...*env) *team {
	tm := &team{responder: newResponder(r, append(otherNodes, r.env)...), namespace: namespace}
	tm.mountNamespace = namespace
	const creator = `path "auth/token/create*" { capabilities = ["update", "sudo"] }`
	r.sys(namespace+"sys/policies/acl/admin", data{"policy": r.examplePolicy("responder") + r.examplePolicy("token-revoker")})
	r.sys(namespace+"sys/policies/acl/creator", data{"policy": creator})
	r.sys(namespace+"sys/policies/acl/application", data{"policy": strings.ReplaceAll(r.examplePolicy("application"), `/prod"`, `/*"`)})
	r.sys(namespace+"sys/auth/approle", data{"type": "approle"})
	for role, policies := range map[string]string{"admin": "admin,application,creator", "job": "application,creator", "app": "application"} {
		r.sys(namespace+"auth/approle/role/"+role, data{
			"role_id": role, "token_policies": policies, "bind_secret_id": false, "token_bound_cidrs": "127.0.0.1/32",
		})
	}
	tm.respondAs(tm.logIn("admin"))
	tm.prepare()
	return tm
}

func startTeam(t *testing.T) *team {
	r := runbookReader(t)
	r.install()
	return newTeam(r, "")
}

// runbookReader runs the test in parallel.
func runbookReader(t *testing.T) *reader {
	tool(t, "git")
	tool(t, "jq")
	t.Parallel()
	return newReader(t, runbooks, "")
}

func (tm *team) tryLogIn(role string) (*api.Secret, error) {
	return tm.with("").Write(tm.namespace+"auth/approle/login", data{"role_id": role})
}

func (tm *team) logIn(role string) string { return tm.must(tm.tryLogIn(role)).Auth.ClientToken }

func (tm *team) respondAs(vaultToken string) { tm.run("VAULT_TOKEN=" + vaultToken) }

// create has creator make a token for an application, through auth/token/<endpoint>.
func (tm *team) create(creator, endpoint, name, kind string) string {
	body := data{"display_name": name, "type": kind, "policies": []string{"application"}}
	return tm.must(tm.with(creator).Write(tm.namespace+"auth/token/"+endpoint, body)).Auth.ClientToken
}

// readWrapped reads a connection's token in a wrapped response, and returns the wrapping token.
func (tm *team) readWrapped(vaultToken, connection string) string {
	return tm.must(tm.wrapping(vaultToken).Read(tm.mount + "/creds/" + connection)).WrapInfo.Token
}

// statusFor is that of a read of the token.
func (r *reader) statusFor(vaultToken string) int {
	_, err := r.with(vaultToken).Read(r.mount + "/creds/prod")
	return statusOf(err)
}

// checkCutOff goes on from step 8, while the leaker tries each of its Vault tokens.
func (r *responder) checkCutOff(leaker ...string) {
	r.Helper()
	r.replaceTokens("avinode/prod")
	for i, vaultToken := range leaker {
		assert.Equal(r, http.StatusForbidden, r.statusFor(vaultToken), "a read with the leaker's token %d", i)
	}
	assert.Empty(r, r.checkReaders(), "who has the new token")
}

func (r *reader) checkStillRead(bystanders ...string) {
	r.Helper()
	for i, vaultToken := range bystanders {
		assert.Equal(r, http.StatusOK, r.statusFor(vaultToken), "a read by bystander %d", i)
	}
}

// createdTokenLeak is of a token that a person has created, among many others.
func createdTokenLeak() walkthrough {
	var tm *team
	var admin, leaker, sibling string
	return walkthrough{
		name: "a created token leaks",
		page: runbooks,
		setUp: func(r *reader) {
			r.install()
			tm = newTeam(r, "")
			admin = tm.logIn("admin")
			leaker = tm.create(admin, "create", "leaker", "service")
			sibling = tm.create(admin, "create", "sibling", "service")
			require.Nil(r, tm.goUp(tm.find(leaker, "token-leaker")), "the login to disable")
			require.NotEqual(r, "none", tm.list[0]["Entity"], "it carries its creator's entity")
			require.Len(r, tm.list, 1)
			r.placeholders["THE_ACCESSOR"] = tm.list[0]["Accessor"]
		},
		sections: []section{{revokeVaultTokens, []step{{check: func(r *reader, printed string) {
			r.contains(printed, "Trying token 1 of ", "Revoked "+r.placeholders["THE_ACCESSOR"], "revoked: yes")
			_, afterTheMatch, _ := strings.Cut(printed, "Revoked ")
			assert.NotContains(r, afterTheMatch, "Trying")
			tm.checkCutOff(leaker)
			r.checkStillRead(admin, sibling)
			assert.Contains(r, r.try(revokeVaultTokens, 0), "revoked: no", "for a Vault token that is gone")

			r.actAs("responder")
			r.contains(r.try(revokeVaultTokens, 0), "permission denied", "revoked: no")
		}}}}},
	}
}

// orphanBatchTokenLeak takes away a policy that an innocent application has too.
func orphanBatchTokenLeak() walkthrough {
	var tm *team
	var leaker, application string
	return walkthrough{
		name: "an orphan batch token leaks",
		page: runbooks,
		setUp: func(r *reader) {
			r.install()
			tm = newTeam(r, "")
			application = tm.logIn("app")
			leaker = tm.create(tm.logIn("admin"), "create-orphan", "leaker", "batch")
			token := tm.ask(tm.find(leaker, "token-leaker"))
			assert.Equal(r, "yes", token["Orphan"])
			expiry := r.sys("auth/token/lookup", data{"token": leaker}).Data["expire_time"]
			assert.WithinDuration(r, r.parseTime(expiry), r.parseTime(token["Expires"]), time.Second)

			r.placeholders["THE_POLICY"] = strings.Split(token["Policies"], ", ")[0]
			r.placeholders["THE_NEW_POLICY"] = "application-2"
			r.placeholders["THE_ROLE"] = "app"
			r.run(r.as(`path "sys/policies/acl/application" { capabilities = ["read", "delete"] }`))
			r.try(replaceThePolicy, 0)
			require.Equal(r, http.StatusOK, r.statusFor(application), "a policy that was not copied must stay")
			tm.respondAs(r.vault.Token())
		},
		sections: []section{{replaceThePolicy, []step{
			{check: func(*reader, string) { tm.checkCutOff(leaker, application) }},
			{check: func(r *reader, _ string) {
				r.checkStillRead(tm.logIn("app"))
				assert.Equal(r, http.StatusForbidden, r.statusFor(leaker))
				r.sys("sys/policies/acl/application", data{"policy": r.examplePolicy("application")}) // against the page's advice
				assert.Equal(r, http.StatusOK, r.statusFor(leaker), "once the old name is back")
			}},
		}}},
	}
}

func (e *env) parseTime(text any) time.Time {
	t, err := time.Parse(time.RFC3339, fmt.Sprint(text))
	e.check(err)
	return t
}

func TestRunbook_ALeakerThatReadsASecondConnection(t *testing.T) {
	tm := startTeam(t)
	tm.configure("test", nil)
	tm.configure("unread", nil)
	leaker := tm.logIn("job")
	stolen := tokenOf(tm.must(tm.with(tm.create(leaker, "create", "child", "service")).Read("avinode/creds/test")))

	connections := tm.cutOff(tm.find(leaker, "job"))
	require.Equal(t, []string{"avinode/prod", "avinode/test"}, connections)
	tm.replaceTokens(connections...)
	tm.saveHere("new-api-token.txt", otherAPIToken)
	for _, connection := range connections {
		tm.onConnection(connection, storeTheAPIToken)
	}
	assert.Empty(t, tm.checkReaders())
	assert.False(t, tm.sim.Live(stolen))
	assert.True(t, tm.sim.Live(tm.token("test")))
	assert.Equal(t, otherAPIToken, tm.read("creds/test").Data["api_token"])
}

func TestRunbook_APersonMadeTwoTokensForTheLeaker(t *testing.T) {
	tm := startTeam(t)
	tm.configure("test", nil)
	admin := tm.logIn("admin")
	first := tm.create(admin, "create", "legacy", "service")
	second := tm.create(admin, "create", "legacy", "service")
	tm.must(tm.with(second).Read("avinode/creds/test"))

	assert.Equal(t, []string{"avinode/prod", "avinode/test"}, tm.cutOff(tm.find(first, "token-legacy")))
	tm.checkCutOff(first, second)
	tm.checkStillRead(admin)
}

func TestRunbook_AStolenLoginThatReadsThroughAChild(t *testing.T) {
	tm := startTeam(t)
	bystander := tm.logIn("app")
	earlierRun := tm.create(tm.logIn("job"), "create", "earlier", "service")
	parent := tm.logIn("job")
	child := tm.create(parent, "create", "terraform", "service")
	tm.isPartOfTheSystem = func(creator string) bool { return strings.Contains(creator, "the role job") }
	tm.actAs("responder")

	tm.cutOff(tm.find(child, "token-terraform"))
	tm.checkCutOff(child, parent, earlierRun)
	tm.checkStillRead(bystander)
	_, err := tm.with(parent).Write("auth/token/create", nil)
	assert.Equal(t, http.StatusForbidden, statusOf(err), "the next child")
	_, err = tm.tryLogIn("job")
	assert.Equal(t, http.StatusForbidden, statusOf(err), "the next login")
}

func TestRunbook_ALeakerThatMadeTokensAndHasNotUsedThem(t *testing.T) {
	tm := startTeam(t)
	bystander := tm.logIn("app")
	leaker, unusedLogin := tm.logIn("job"), tm.logIn("job")
	orphan := tm.must(tm.with(leaker).Write("auth/token/create-orphan", nil)).Auth.ClientToken
	ofTheOrphan := tm.create(orphan, "create-orphan", "second", "service")
	ofAnotherLogin := tm.create(unusedLogin, "create-orphan", "third", "service")
	wrapped := tm.must(tm.wrapping(leaker).Write("auth/token/create-orphan", nil)).WrapInfo.Token
	caller := tm.find(leaker, "job")

	// These are in no log that the responder has when it starts.
	meanwhile := tm.create(orphan, "create-orphan", "meanwhile", "service")
	unwrapped := tm.must(tm.with(wrapped).Write("sys/wrapping/unwrap", nil)).Auth.ClientToken
	tm.cutOff(caller)
	tm.checkCutOff(leaker, unusedLogin, orphan, ofTheOrphan, ofAnotherLogin, meanwhile, unwrapped)
	tm.checkStillRead(bystander)
}

func TestRunbook_TheLogsAreOfTwoAuditDevices(t *testing.T) {
	tm := startTeam(t)
	tm.sys("sys/audit/second", data{"type": "file", "options": data{"file_path": "audit.log.second"}})
	parent := tm.logIn("job")
	child := tm.create(parent, "create", "terraform", "service")
	orphan := tm.create(parent, "create-orphan", "spare", "service")
	tm.isPartOfTheSystem = partOfTheLeak

	tm.cutOff(tm.find(child, "token-terraform"))
	assert.Equal(t, 2, strings.Count(tm.placeholders["THE_ACCESSOR"], "hmac-sha256:"), "the hashes of the orphan's accessor")
	tm.checkCutOff(parent, child, orphan)
}

// unwrapperLeak has a job pass on prod to the leaker's login, and test to the leaker with no login.
func unwrapperLeak() walkthrough {
	var tm *team
	var job, leaker string
	passOn := func() (*api.Secret, error) {
		return tm.with(leaker).Write("sys/wrapping/unwrap", data{"token": tm.readWrapped(job, "prod")})
	}
	want := []string{"prod job approle (app) at 127.0.0.1", "test job an unknown caller at 127.0.0.1"}
	return walkthrough{
		name: "an unwrapper leaks",
		page: runbooks,
		setUp: func(r *reader) {
			r.install()
			r.configure("test", nil)
			tm = newTeam(r, "")
			job, leaker = tm.logIn("job"), tm.logIn("app")
			tm.try(noteTheTime, 0)
			r.saveHere("found-token.txt", tokenOf(r.must(passOn())))
			r.must(r.with(tm.readWrapped(job, "test")).Write("sys/wrapping/unwrap", nil))
			assert.Equal(r, want, columns(r.try(checkTheReaders, 0), "CONNECTION", "ROLE", "UNWRAPPED_BY"), "the check")
		},
		sections: []section{
			{searchWithTheHash, []step{{
				before: func(r *reader) { require.Contains(r, r.try(findTheRow, 0), "No entry shows this token's ID") },
				check: func(r *reader, printed string) {
					assert.Equal(r, want[:1], columns(printed, "CONNECTION", "ROLE", "UNWRAPPED_BY"))
				},
			}}},
			{findTheUnwrapper, []step{{check: func(r *reader, printed string) {
				assert.Equal(r, want, columns(printed, "CONNECTION", "ROLE", "UNWRAPPED_BY"))
				assert.Equal(r, []string{"avinode/prod"}, tm.cutOff("app"))
				tm.checkCutOff(leaker)
				r.checkStillRead(job)
				_, err := passOn()
				assert.Equal(r, http.StatusForbidden, statusOf(err), "an unwrap with its login")
			}}}},
		},
	}
}

func TestRunbook_ALeakerThatReadsOneConnectionAndIsPassedAnother(t *testing.T) {
	tm := startTeam(t)
	tm.configure("test", nil)
	job, leaker := tm.logIn("job"), tm.logIn("app")
	wrapped := tm.readWrapped(job, "test")
	tm.must(tm.with(leaker).Write("sys/wrapping/unwrap", data{"token": wrapped}))

	tm.cutOff(tm.find(leaker, "app"))
	rows := columns(tm.try(listTheTokensAgain, 1), "CONNECTION", "ROLE", "UNWRAPPED_BY")
	assert.Contains(t, rows, "test job approle (app) at 127.0.0.1")
}

func TestRunbook_AnUnknownUnwrapperThatHasALogin(t *testing.T) {
	tm := startTeam(t)
	job, leaker := tm.logIn("job"), tm.logIn("app")
	wrapped := tm.readWrapped(job, "prod")
	tm.must(tm.with(wrapped).Write("sys/wrapping/unwrap", nil))
	require.Equal(t, []string{"an unknown caller at 127.0.0.1"}, columns(tm.try(findTheUnwrapper, 0), "UNWRAPPED_BY"))

	tm.cutOff("app")
	tm.checkCutOff(leaker)
	tm.checkStillRead(job)
}

func TestRunbook_ALeakerBehindAProxyThatLogsInForIt(t *testing.T) {
	if embedded {
		t.Skip("NOT RUN: set VAULT_BIN to a vault or a bao")
	}
	tm := startTeam(t)
	addr := harness.FreeAddress()
	config := fmt.Sprintf(`
auto_auth {
  method "approle" {
    config = { role_id_file_path = %q }
  }
}
api_proxy { use_auto_auth_token = true }
listener "tcp" {
  address     = %q
  tls_disable = true
}`, tm.save(t.TempDir(), "role-id", "app"), addr)
	proxy := tm.vault.Command(t.Context(), binary, "proxy", "-config="+tm.save(t.TempDir(), "proxy.hcl", config))
	proxy.Env = append(proxy.Env, "VAULT_TOKEN=")
	tm.spawn(proxy)
	leaker, err := tm.vault.Clone()
	tm.check(err)
	tm.check(leaker.SetAddress("http://" + addr))
	leaker.ClearToken()
	var creds *api.Secret
	tm.eventually(time.Minute, "a token through the proxy", func() bool {
		creds, _ = leaker.Logical().Read("avinode/creds/prod")
		return creds != nil
	})

	tm.saveHere("found-token.txt", tokenOf(creds))
	tm.try(fetchTheLogs, 0)
	printed := tm.try(findTheRow, 0)
	require.Len(t, tableRows(printed), 1, "the proxy's row alone")
	tm.cutOff(tm.pickRow(printed, "app"))
	tm.replaceTokens("avinode/prod")
	_, err = leaker.Logical().Read("avinode/creds/prod")
	assert.Equal(t, http.StatusForbidden, statusOf(err))
	assert.Empty(t, tm.checkReaders())
}

func TestRunbook_ABatchTokenWhoseParentMadeTheRespondersToken(t *testing.T) {
	tm := startTeam(t)
	parent, colleague := tm.logIn("admin"), tm.logIn("admin")
	leaker := tm.create(parent, "create", "leaker", "batch")
	responder := tm.must(tm.with(parent).Write("auth/token/create", nil)).Auth.ClientToken
	tm.respondAs(responder)
	caller := tm.find(leaker, "token-leaker")

	tm.respondAs(tm.logIn("admin"))
	tm.cutOff(caller)
	tm.checkCutOff(leaker, responder)
	tm.checkStillRead(colleague)
}

func TestRunbook_ABatchTokenFromAnOrphanRole(t *testing.T) {
	tm := startTeam(t)
	tm.sys("auth/token/roles/jobs", data{"orphan": true, "renewable": false})
	bystander := tm.login("copy", tm.examplePolicy("application")).Token()
	leaker := tm.create(tm.logIn("admin"), "create/jobs", "leaker", "batch")
	caller := tm.find(leaker, "token-leaker")

	tm.placeholders["THE_ACCESSOR"] = tm.ask(caller)["Created by"] // against the page's advice
	require.Contains(t, tm.try(revokeVaultTokens, 0), "revoked: yes")
	tm.replaceTokens("avinode/prod")
	tm.statusFor(leaker)
	assert.Equal(t, []string{"token-leaker"}, tm.checkReaders())

	tm.cutOff(caller)
	tm.checkCutOff(leaker)
	tm.checkStillRead(bystander)
}

func TestRunbook_AJobWhoseTokensHaveAnotherEntity(t *testing.T) {
	tm := startTeam(t)
	tm.sys("auth/token/roles/apps", data{"allowed_entity_aliases": "*"})
	asApp := func(creator string) (*api.Secret, error) {
		return tm.with(creator).Write("auth/token/create/apps", data{"display_name": "run", "entity_alias": "app"})
	}
	job := tm.logIn("job")
	leaker := tm.must(asApp(job)).Auth
	tm.isPartOfTheSystem = partOfTheLeak
	tm.cutOff(tm.find(leaker.ClientToken, "token-run"))
	require.NotContains(t, tm.disabledEntities, leaker.EntityID)

	tm.checkCutOff(leaker.ClientToken)
	_, err := asApp(job)
	assert.Equal(t, http.StatusForbidden, statusOf(err), "the next run's token")
}

func TestRunbook_AJobWhoseOwnTokenAnAdministratorCreated(t *testing.T) {
	tm := startTeam(t)
	admin := tm.logIn("admin")
	job := tm.must(tm.with(admin).Write("auth/token/create", nil)).Auth.ClientToken
	earlierRun := tm.create(job, "create", "earlier", "service")
	leaker := tm.create(job, "create", "run", "service")
	tm.isPartOfTheSystem = func(creator string) bool { return strings.HasPrefix(creator, "token,") }

	tm.cutOff(tm.find(leaker, "token-run"))
	tm.checkCutOff(leaker, job, earlierRun)
	tm.checkStillRead(admin)
}

func TestRunbook_ALeakerWhoseTokensAreOlderThanTheLogs(t *testing.T) {
	tm := startTeam(t)
	login := tm.logIn("app")
	parent := tm.logIn("job")
	child := tm.create(parent, "create", "terraform", "service")
	ofRoot := tm.create(tm.vault.Token(), "create", "old", "service")
	tm.emptyAuditLog()

	tm.cutOff(tm.find(login, "app"))
	tm.isPartOfTheSystem = partOfTheLeak // It is not sure.
	tm.cutOff(tm.find(child, "token-terraform"))
	tm.cutOff(tm.find(ofRoot, "token-old"))
	tm.checkCutOff(login, parent, child, ofRoot)
}

func TestRunbook_ALeakerThatIsNotInTheLogs(t *testing.T) {
	tm := startTeam(t)
	login := tm.must(tm.tryLogIn("job")).Auth
	orphan := tm.create(login.ClientToken, "create-orphan", "spare", "service")
	tm.emptyAuditLog()
	tm.try(fetchTheLogs, 0)
	tm.placeholders["THE_LEAKER"] = "job"
	require.Contains(t, tm.try(listTheTokens, 0), "No rows.")

	tm.sys("identity/entity/id/"+login.EntityID, data{"disabled": true})
	tm.must(tm.vault.Logical().Delete("auth/approle/role/job"))
	require.Equal(t, http.StatusOK, tm.statusFor(orphan), "before its policy is replaced")
	tm.replacePolicy("application")
	tm.checkCutOff(login.ClientToken, orphan)
}

func TestRunbook_ALogThatComesLateShowsAnUnusedOrphan(t *testing.T) {
	tm := startTeam(t)
	leaker := tm.logIn("job")
	orphan := tm.create(leaker, "create-orphan", "spare", "service")
	lateLog := tm.auditLog()
	tm.emptyAuditLog()
	caller := tm.find(leaker, "job")
	tm.cutOff(caller)
	tm.checkCutOff(leaker)

	tm.saveHere("logs/late", lateLog)
	tm.cutOff(caller)
	tm.checkCutOff(leaker, orphan)
}

// cutOffOneOfTwoTokens is steps 1 to 7, and returns the leaker's other token, token-spare.
func (tm *team) cutOffOneOfTwoTokens() string {
	first := tm.create(tm.logIn("admin"), "create", "leaker", "service")
	second := tm.create(tm.logIn("admin"), "create-orphan", "spare", "service")
	tm.cutOff(tm.find(first, "token-leaker"))
	return second
}

func TestRunbook_TheCheckCatchesALeakerThatReadsAfterAFailover(t *testing.T) {
	r := runbookReader(t)
	r.install()
	standbys := r.growCluster()
	tm := newTeam(r, "", standbys...)
	second := tm.cutOffOneOfTwoTokens()
	tm.replaceTokens("avinode/prod")
	active := r.failOverTo(standbys)
	active.must(active.with(second).Read("avinode/creds/prod"))
	r.eventually(time.Minute, "the responder's node to be a standby", func() bool {
		status, _ := r.tryRead("status")
		return status != nil
	})

	// The logs that were fetched before, and a standby's, must not stand in for the active node's.
	allNodes := r.placeholders["THE_NODES"]
	r.placeholders["THE_NODES"] = "node-2 unreachable"
	r.try(saveTheScript, 0)
	r.contains(r.try(checkTheReaders, 0), "No log from unreachable", logsLackRequest)

	r.placeholders["THE_NODES"] = allNodes
	r.try(saveTheScript, 0)
	printed := r.try(checkTheReaders, 0)
	assert.Equal(t, []string{"token-spare"}, r.readers(printed))
	tm.cutOff(r.pickRow(printed, "token-spare"))
	tm.checkCutOff(second)
}

func TestRunbook_TheCheckCatchesALeakerThatRefreshesBeforeStep10(t *testing.T) {
	tm := startTeam(t)
	second := tm.cutOffOneOfTwoTokens()
	tm.try(noteTheTime, 0)
	tm.sim.RevokeTokens()
	rejected := data{"token_id": tm.read("status/prod").Data["token_id"]}
	refreshed := tokenOf(tm.must(tm.with(second).Write("avinode/refresh/prod", rejected)))
	tm.try(fetchANewToken, 0)

	require.True(t, tm.sim.Live(refreshed), "the token that check/ has replaced")
	assert.Equal(t, []string{"token-spare"}, tm.checkReaders())
}

func TestRunbook_TheCheckFailsIfTheLogWasRotatedOutOfReach(t *testing.T) {
	tm := startTeam(t)
	tm.save(tm.vault.Dir(), "audit.log.1", tm.auditLog()) // so that the logs still begin before the cut-off
	second := tm.cutOffOneOfTwoTokens()
	tm.replaceTokens("avinode/prod")
	tm.statusFor(second)
	rotated := tm.auditLog()
	tm.emptyAuditLog()
	assert.Contains(t, tm.try(checkTheReaders, 0), logsLackRequest)

	tm.saveHere("logs/rotated", rotated)
	assert.Equal(t, []string{"token-spare"}, tm.checkReaders())

	tm.run("rm logs/rotated") // It is lost for good.
	assert.Contains(t, tm.try(fetchTheLogs, 0), logsLackRequest)
	tm.run("rm requests.txt")
	assert.Contains(t, tm.try(fetchTheLogs, 0), logsAreFresh)
}

func TestRunbook_Step10GetsNoToken(t *testing.T) {
	tm := startTeam(t)
	for _, tc := range []struct {
		says   string
		breaks func()
		remedy func(printed string)
	}{
		{"had a server error", func() { tm.sim.SetFault(avinodetest.Down()) }, func(string) {}},
		{"is rate limiting", func() { tm.sim.SetFault(avinodetest.RateLimit(2 * time.Second)) }, func(printed string) {
			wait, err := time.ParseDuration(regexp.MustCompile(`retry in (\d+s)`).FindStringSubmatch(printed)[1])
			tm.check(err)
			time.Sleep(wait + time.Second)
		}},
		{"refused the credentials", tm.revokeOldSecret, func(string) {
			tm.saveHere("new-secret.txt", otherSecret)
			tm.try(putInANewSecret, 0)
		}},
	} {
		revoked := tm.token("prod")
		tm.sim.RevokeTokens()
		tc.breaks()
		printed := tm.try(fetchANewToken, 0)
		require.Contains(t, printed, tc.says)
		assert.NotContains(t, printed, "got token")
		assert.Equal(t, revoked, tm.token("prod"), "what Vault hands out meanwhile")

		tm.sim.SetFault(nil)
		tc.remedy(printed)
		assert.Contains(t, tm.try(fetchANewToken, 0), "got token")
		assert.True(t, tm.sim.Live(tm.token("prod")), tc.says)
	}
}

func TestRunbook_ALeakerInANamespace(t *testing.T) {
	needOpenBao(t)
	r := runbookReader(t)
	r.sys("sys/namespaces/eu", nil)
	r.run("VAULT_NAMESPACE=eu")
	r.mount = "eu/avinode"
	r.installWith("VAULT_NAMESPACE=eu")
	tm := newTeam(r, "eu/")
	policy := r.examplePolicy("responder") + r.examplePolicy("token-revoker")
	r.run(r.as(policy + strings.ReplaceAll(policy, `path "`, `path "eu/`)))

	outsider := r.login("outsider", strings.ReplaceAll(r.examplePolicy("application"), `path "`, `path "eu/`)).Token()
	assert.Equal(t, []string{"eu/avinode/prod"}, tm.cutOff(tm.find(outsider, "token-outsider")))
	tm.checkCutOff(outsider)

	admin := tm.logIn("admin")
	created := tm.create(admin, "create", "leaker", "service")
	tm.cutOff(tm.find(created, "token-leaker"))
	tm.checkCutOff(created)
	r.checkStillRead(admin)

	// The first responder is of the root namespace, and the second of eu.
	for _, role := range []string{"job", "app"} {
		login := tm.logIn(role)
		tm.cutOff(tm.find(login, role))
		tm.checkCutOff(login)
		r.saveHere("new-api-token.txt", otherAPIToken+role)
		r.try(storeTheAPIToken, 0)
		assert.Equal(t, otherAPIToken+role, r.read("creds/prod").Data["api_token"])
		tm.respondAs(admin)
	}
}

func TestRunbook_AnApplyUndoesStep6UntilTerraformHasTheNewPolicy(t *testing.T) {
	needTerraform(t)
	r := runbookReader(t)
	r.install()
	r.check(r.vault.Sys().Unmount(r.mount))
	w := r.exampleWorkspace(r.dir + "/examples/terraform")
	w.apply()
	resp := newResponder(r, r.env)
	resp.prepare()
	leaker := r.sys("auth/token/create-orphan", data{"type": "batch", "policies": "avinode-application"}).Auth.ClientToken
	resp.cutOff(resp.find(leaker, "token"))
	resp.checkCutOff(leaker)

	w.apply() // against the page's advice
	r.statusFor(leaker)
	assert.Equal(t, []string{"token"}, resp.checkReaders())

	w.edit(`-application"`, `-application-2"`)
	w.apply()
	resp.checkCutOff(leaker)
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
