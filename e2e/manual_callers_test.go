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

// Each drill has one kind of leaker, and takes the first case of part B that fits it. It is judged by its outcome.

func TestRunbook_Drills(t *testing.T) {
	t.Parallel()
	for name, drill := range map[string]func(*team){
		"a build log": func(tm *team) {
			job := tm.logIn("job")
			tm.steal(tm.readWith(job, "prod"))
			tm.finish()
			tm.checkStillRead(job, tm.logIn("job"))
		},

		"case 2, a second connection that was read before the logs begin": func(tm *team) {
			leaker := tm.leakRole("app")
			tm.steal(tm.readWith(leaker, "test"))
			tm.emptyAuditLog()
			tm.steal(tm.readWith(leaker, "prod"))
			tm.disableCaller("app")
			tm.finish()
		},
		"case 2, a leaker that reads one connection and is passed another": func(tm *team) {
			job, leaker := tm.logIn("job"), tm.leakRole("app")
			tm.steal(tm.readWith(leaker, "prod"))
			tm.steal(tm.with(leaker).Write("sys/wrapping/unwrap", data{"token": tm.readWrapped(job, "test")}))
			tm.disableCaller("app")
			tm.finish()
			tm.checkStillRead(job)
		},
		"case 2, an unknown unwrapper that has a login": func(tm *team) {
			job := tm.logIn("job")
			tm.leakRole("app")
			tm.steal(tm.with(tm.readWrapped(job, "prod")).Write("sys/wrapping/unwrap", nil))
			unopened := tm.readWrapped(job, "test")
			tm.disableCaller("app")
			tm.finish()
			tm.steal(tm.with(unopened).Write("sys/wrapping/unwrap", nil))
			tm.checkOutcome()
			assert.Equal(tm, []string{"an unknown caller", "innocent", "job"}, tm.review())
		},
		"case 2, no audit log at all": func(tm *team) {
			tm.check(tm.vault.Sys().DisableAudit("file"))
			leaker := tm.leakRole("app")
			tm.steal(tm.readWith(leaker, "test"))
			require.Contains(tm, tm.disableLogin("app", tm.lookUp(leaker).EntityID), "cut off: yes")

			made := tm.leak(tm.create(tm.logIn("person"), "create", "made", "service"))
			tm.placeholders["THE_ACCESSOR"] = tm.lookUp(made).Accessor
			printed := tm.administer(case3)
			assert.Contains(tm, printed, "tokens revoked: 1")
			assert.NotContains(tm, printed, "Code: ")
			tm.replaceTokens(connections...)
			tm.checkOutcome()
		},

		"case 3, tokens that are older than the logs": func(tm *team) {
			leaker := tm.leak(tm.create(tm.vault.Token(), "create", "old", "service"))
			tm.emptyAuditLog()
			tm.steal(tm.readWith(leaker, "prod"))
			tm.revokeCaller("token-old")
			tm.finish()
		},

		"case 4, a login that reads through its children": func(tm *team) {
			tm.leak(tm.create(tm.leakRole("job"), "create", "earlier", "service"))
			child := tm.leak(tm.create(tm.leakRole("job"), "create", "terraform", "service"))
			tm.steal(tm.readWith(child, "prod"))
			tm.steal(tm.readWith(child, "test"))
			tm.stopAndRetire("job")
			tm.finish()
		},
		"case 4, tokens that are unused, and in no log": func(tm *team) {
			leaker := tm.leakRole("job")
			orphan := tm.leak(tm.must(tm.with(leaker).Write("auth/token/create-orphan", nil)).Auth.ClientToken)
			tm.leak(tm.create(orphan, "create-orphan", "of-the-orphan", "service"))
			tm.leak(tm.create(tm.leakRole("job"), "create-orphan", "of-another-login", "service"))
			wrapped := tm.must(tm.wrapping(leaker).Write("auth/token/create-orphan", nil)).WrapInfo.Token
			tm.emptyAuditLog()
			tm.stopAndRetire("job")
			tm.leak(tm.must(tm.with(wrapped).Write("sys/wrapping/unwrap", nil)).Auth.ClientToken)
			tm.finish()
		},
		"case 4, batch tokens with a parent and from an orphan role": func(tm *team) {
			tm.sys("auth/token/roles/jobs", data{"orphan": true, "renewable": false})
			person := tm.logIn("person")
			for _, endpoint := range []string{"create", "create/jobs"} {
				tm.steal(tm.readWith(tm.leak(tm.create(person, endpoint, "leaker", "batch")), "prod"))
			}
			tm.stopAndRetire()
			tm.finish()
			tm.checkStillRead(tm.logIn("person"))
		},
		"case 4, a job whose tokens have another entity": func(tm *team) {
			tm.sys("auth/token/roles/apps", data{"allowed_entity_aliases": "*"})
			job := tm.leakRole("job")
			run := tm.leakLogin(func() (*api.Secret, error) {
				return tm.with(job).Write("auth/token/create/apps", data{"entity_alias": "app"})
			})
			tm.steal(tm.readWith(run, "prod"))
			tm.stopAndRetire("job")
			tm.finish()
		},
		"case 4, a job whose own token a person created": func(tm *team) {
			job := tm.leak(tm.must(tm.with(tm.logIn("person")).Write("auth/token/create", nil)).Auth.ClientToken)
			tm.leak(tm.create(job, "create", "earlier", "service"))
			tm.steal(tm.readWith(tm.leak(tm.create(job, "create", "run", "service")), "prod"))
			tm.stopAndRetire()
			tm.finish()
			tm.checkStillRead(tm.logIn("person"))
		},
		"case 4, an orphan batch token whose entity shares a group with an innocent": func(tm *team) {
			tm.addRole("innocent", "default")
			tm.sys("auth/token/roles/jobs", data{"orphan": true, "renewable": false, "allowed_entity_aliases": "*"})
			leaker := tm.sys("auth/token/create/jobs", data{"type": "batch", "policies": "default", "entity_alias": "batch"}).Auth
			innocent := tm.must(tm.tryLogIn("innocent")).Auth
			tm.sys("identity/group", data{"policies": "application", "member_entity_ids": []string{leaker.EntityID, innocent.EntityID}})
			tm.steal(tm.readWith(tm.leak(leaker.ClientToken), "prod"))

			tm.retire("application")
			tm.addRole("innocent", prefix+"-application") // The group's copy goes on a role.
			tm.innocent = tm.logIn("innocent")
			tm.finish()
		},
		"case 4, a merged entity": func(tm *team) {
			leaker := tm.leakRole("app")
			tm.steal(tm.readWith(leaker, "prod"))
			entity := tm.lookUp(leaker).EntityID
			merged := tm.sys("identity/entity", data{"name": "merged"}).Data["id"]
			tm.sys("identity/entity/merge", data{"from_entity_ids": entity, "to_entity_id": merged})

			require.NotContains(tm, tm.disableLogin("app", entity), "cut off: yes")
			tm.stopAndRetire("app")
			tm.finish()
		},

		"the review, of a token that refreshes before Vault has a new one": func(tm *team) {
			spare := tm.revokeOneOfTwoTokens()
			tm.placeholders["THE_TIME"] = tm.try(partA, noteTheTime)
			tm.sim.RevokeTokens()
			tm.steal(tm.with(spare).Write("avinode/refresh/prod", data{"token_id": tm.read("status/prod").Data["token_id"]}))
			tm.try(partA, fetchANewToken)
			require.Equal(tm, []string{"token-spare"}, tm.review())
			tm.stopAndRetire()
			tm.finish()
		},
	} {
		t.Run(name, func(t *testing.T) { drill(startTeam(t)) })
	}
}

// revokeOneOfTwoTokens is case 3 with a person who forgets a token, and returns that one.
func (tm *team) revokeOneOfTwoTokens() string {
	person := tm.logIn("person")
	tm.steal(tm.readWith(tm.leak(tm.create(person, "create", "leaker", "service")), "prod"))
	tm.revokeCaller("token-leaker")
	return tm.leak(tm.create(person, "create-orphan", "spare", "service"))
}

func TestRunbook_TheReviewCatchesALeakerThatReadsAfterAFailover(t *testing.T) {
	r := runbookReader(t)
	r.install()
	standbys := r.growCluster()
	tm := newTeam(r, "", standbys...)
	spare := tm.revokeOneOfTwoTokens()
	tm.replaceTokens(connections...)
	active := r.failOverTo(standbys)
	tm.steal(active.with(spare).Read("avinode/creds/prod"))
	r.eventually(time.Minute, "the responder's node to be a standby", func() bool {
		status, _ := r.tryRead("status")
		return status != nil
	})
	require.Equal(t, []string{"token-spare"}, tm.review())

	r.vault = active.vault // An OpenBao standby goes by a copy of the policies that lags.
	r.run("VAULT_ADDR=" + active.vault.Address())
	tm.stopAndRetire()
	tm.finish()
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
	readThroughIt := func() (*api.Secret, error) { return leaker.Logical().Read("avinode/creds/prod") }
	tm.eventually(time.Minute, "a token through the proxy", func() bool {
		creds, _ := readThroughIt()
		return creds != nil
	})
	tm.steal(readThroughIt())
	tm.logins = append(tm.logins, readThroughIt)

	tm.disableCaller("app")
	tm.finish()
}

func TestRunbook_CheckGetsNoToken(t *testing.T) {
	tm := startTeam(t)
	for _, tc := range []struct {
		says   string
		breaks func()
		remedy func(printed string)
	}{
		{"had a server error", func() { tm.sim.SetFault(avinodetest.Down()) }, func(string) {}},
		{"is rate limiting", func() { tm.sim.SetFault(avinodetest.RateLimit(2 * time.Second)) }, tm.waitAsItSays},
		{"refused the credentials", tm.revokeOldSecret, func(string) {
			tm.savePrivately("new-secret.txt", otherSecret)
			tm.try(partC, 0)
		}},
	} {
		revoked := tm.token("prod")
		tm.sim.RevokeTokens()
		tc.breaks()
		printed := tm.try(partA, fetchANewToken)
		require.Contains(t, printed, tc.says)
		assert.NotContains(t, printed, "got token")
		assert.Equal(t, revoked, tm.token("prod"), "what Vault hands out meanwhile")

		tm.sim.SetFault(nil)
		tc.remedy(printed)
		assert.Contains(t, tm.try(partA, fetchANewToken), "got token")
		assert.True(t, tm.sim.Live(tm.token("prod")), tc.says)
	}
}

func (r *reader) waitAsItSays(printed string) {
	m := regexp.MustCompile(`retry in (\d+s)`).FindStringSubmatch(printed)
	require.NotNil(r, m, printed)
	wait, err := time.ParseDuration(m[1])
	r.check(err)
	time.Sleep(wait + time.Second)
}

func TestRunbook_ALeakerInANamespace(t *testing.T) {
	needOpenBao(t)
	r := runbookReader(t)
	r.sys("sys/namespaces/eu", nil)
	r.mount = "eu/avinode"
	r.installWith("VAULT_NAMESPACE=eu")
	tm := newTeam(r, "eu/")

	outsider := r.login("outsider", strings.ReplaceAll(r.examplePolicy("application"), `path "`, `path "eu/`)).Token()
	tm.steal(tm.readWith(tm.leak(outsider), "prod"))
	tm.revokeCaller("token-outsider")

	r.run("VAULT_NAMESPACE=eu")
	tm.steal(tm.readWith(tm.leak(tm.create(tm.logIn("person"), "create", "leaker", "service")), "prod"))
	tm.revokeCaller("token-leaker")
	require.Contains(t, tm.disableLogin("app", tm.lookUp(tm.leakRole("app")).EntityID), "cut off: yes")
	tm.finish()

	tm.leakRole("job")
	tm.stopAndRetire("job")
	// The first responder was of the root namespace, and this one is of eu.
	r.sys("eu/sys/policies/acl/responder", data{"policy": r.examplePolicy("responder")})
	r.run("VAULT_TOKEN=" + r.sys("eu/auth/token/create", data{"policies": "responder"}).Auth.ClientToken)
	tm.finish()
}

func TestRunbook_AnApplyUndoesCase4UntilTerraformHasTheNewName(t *testing.T) {
	needTerraform(t)
	r := runbookReader(t)
	r.install()
	r.check(r.vault.Sys().Unmount(r.mount))
	w := r.exampleWorkspace(r.dir + "/examples/terraform")
	w.apply()
	tm := newTeam(r, "")
	leaker := tm.leak(r.sys("auth/token/create-orphan", data{"type": "batch", "policies": "avinode-application"}).Auth.ClientToken)
	tm.steal(tm.readWith(leaker, "prod"))
	tm.retire("avinode-application")
	tm.finish()

	w.apply() // against the page's advice
	assert.Equal(t, http.StatusOK, tm.statusFor(leaker))
	assert.Equal(t, []string{"innocent", "token"}, tm.review())

	w.edit(`"avinode-application"`, `"`+prefix+`-avinode-application"`)
	w.apply()
	tm.finish()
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
