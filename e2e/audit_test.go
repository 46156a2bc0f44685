package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func TestAuditSearch_SaysWhoWasGivenAToken(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	policy := e.examplePolicy("application")
	readAs := func(name string) string {
		s, err := e.login(name, policy).Logical().Read("avinode/creds/prod")
		e.check(err)
		return tokenOf(s)
	}
	leaked := readAs("hashed")
	e.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "token_id"})
	readAs("clear")
	wrapper := e.login("wrapper", policy)
	wrapper.SetWrappingLookupFunc(func(string, string) string { return "1m" })
	wrapped, err := wrapper.Logical().Read("avinode/creds/prod")
	e.check(err)
	e.sys("sys/wrapping/unwrap", data{"token": wrapped.WrapInfo.Token})
	auditor := e.login("auditor", e.examplePolicy("auditor"))
	status, err := auditor.Logical().Read("avinode/status/prod") // shows the ID, not the token
	e.check(err)
	e.write("check/prod", nil) // replaces the token
	readAs("later")

	find := e.vault.Command(t.Context(), "../scripts/token-id.sh")
	find.Stdin = strings.NewReader("\ufeffAuthorization: Bearer " + leaked + "\r\n")
	id := e.output(find)
	assert.Equal(e, status.Data["token_id"], id, "token_id")

	for device, want := range map[string]string{
		"":     "token-clear avinode/creds/prod",
		"file": "token-hashed avinode/creds/prod, token-clear avinode/creds/prod, token-wrapper avinode/creds/prod, root sys/wrapping/unwrap",
	} {
		who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", id, auditLog)
		who.Env = append(who.Env, "VAULT_TOKEN="+auditor.Token(), "AUDIT_DEVICE="+device)
		rows := e.output(who)
		e.contains(rows, "\t127.0.0.1\t")
		assert.Equal(e, want, namesAndPaths(rows), "with AUDIT_DEVICE="+device)
	}
}

func namesAndPaths(rows string) string {
	var all []string
	for _, row := range strings.Split(strings.TrimSpace(rows), "\n")[1:] {
		cells := strings.Split(row, "\t")
		all = append(all, cells[1]+" "+cells[5])
	}
	return strings.Join(all, ", ")
}

// searchResult is what who-had-token.sh gave.
type searchResult struct {
	rows, stderr string
	exit         int
}

// search looks for the token of creds/prod in logs with the given contents.
func (e *env) search(logs ...string) searchResult { return e.searchWith("AUDIT_DEVICE=file", logs...) }

// searchWith is search with another variable to give the hash.
func (e *env) searchWith(variable string, logs ...string) searchResult {
	args := []string{fmt.Sprint(e.read("status/prod").Data["token_id"])}
	for _, log := range logs {
		args = append(args, e.save(e.TempDir(), "audit.log", log))
	}
	var stderr strings.Builder
	who := e.vault.Command(e.Context(), "../scripts/who-had-token.sh", args...)
	who.Env = append(who.Env, variable)
	who.Stderr = &stderr
	rows, _ := who.Output()
	return searchResult{string(rows), stderr.String(), who.ProcessState.ExitCode()}
}

// addedTo returns what a log gains while do runs.
func (e *env) addedTo(log string, do func()) string {
	before := e.file(log)
	do()
	return strings.TrimPrefix(e.file(log), before)
}

// with returns a client that uses the given Vault token.
func (e *env) with(vaultToken string) *api.Logical {
	c, err := e.vault.Clone()
	e.check(err)
	c.SetToken(vaultToken)
	return c.Logical()
}

// wrap makes a request whose response is wrapped, and returns the wrapping token.
func (e *env) wrap(c *api.Client, path string, body data) string {
	wrapping := c.WithRequestCallbacks(func(r *api.Request) { r.WrapTTL = "1m" })
	wrapped, err := wrapping.Logical().Write(path, body)
	e.check(err)
	return wrapped.WrapInfo.Token
}

func (e *env) must(s *api.Secret, err error) *api.Secret {
	e.Helper()
	e.check(err)
	return s
}

func TestAuditSearch_FollowsAWrappedResponse(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	policy := e.examplePolicy("application")
	wrapAs := func(name string) string { return e.wrap(e.login(name, policy), "avinode/creds/prod", nil) }
	courier := e.login("courier", `path "sys/wrapping/*" { capabilities = ["update"] }`).Logical()

	e.must(e.with(wrapAs("first")).Write("sys/wrapping/unwrap", nil))
	wrapAs("never-unwrapped")
	rewrapped := e.must(courier.Write("sys/wrapping/rewrap", data{"token": wrapAs("second")})).WrapInfo.Token
	firstNode := e.file(auditLog)
	e.must(courier.Write("sys/wrapping/unwrap", data{"token": rewrapped}))
	secondNode := strings.TrimPrefix(e.file(auditLog), firstNode)

	got := e.search(secondNode, firstNode)
	assert.Zero(t, got.exit, got.stderr)
	assert.Equal(t, "token-courier sys/wrapping/unwrap, token-first avinode/creds/prod, - sys/wrapping/unwrap, "+
		"token-second avinode/creds/prod, token-courier sys/wrapping/rewrap", namesAndPaths(got.rows))

	got = e.search(secondNode)
	assert.Equal(t, 2, got.exit, "without the log that has the request")
	assert.Contains(t, got.stderr, "no entry shows who asked for it")

	e.must(e.with(wrapAs("third")).Read("cubbyhole/response"))
	got = e.search(e.file(auditLog))
	assert.Equal(t, 2, got.exit, "after a read that does not show the token")
	e.contains(got.stderr, "cubbyhole/response", "token-third")

	got = e.search(e.addedTo(auditLog, func() {
		wrappedTwice := e.wrap(e.vault.Client, "sys/wrapping/unwrap", data{"token": wrapAs("fourth")})
		e.must(courier.Write("sys/wrapping/unwrap", data{"token": wrappedTwice}))
	}))
	assert.Equal(t, 2, got.exit, "after an unwrap that was wrapped itself")
	e.contains(got.stderr, "wrapped twice", "token-fourth")
}

func TestAuditSearch_TellsOurWrappedResponsesFromAnotherEngines(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	e.check(e.vault.Register(t.Context(), "charter", harness.PluginName))
	e.mount = "desk"
	e.check(e.vault.Mount(t.Context(), e.mount, "charter"))
	e.check(e.vault.Mount(t.Context(), "team", "kv"))
	auditLog := e.audit()
	e.configure("prod", nil)
	e.sys("team/creds/db", data{"password": "a"})
	wrapping := e.vault.WithRequestCallbacks(func(r *api.Request) { r.WrapTTL = "1m" })
	readFromCubbyhole := func(path string) string {
		return e.addedTo(auditLog, func() {
			wrapped := e.must(wrapping.Logical().Read(path))
			e.must(e.with(wrapped.WrapInfo.Token).Read("cubbyhole/response"))
		})
	}
	holder := e.addedTo(auditLog, func() { e.token("prod") })
	ours := readFromCubbyhole("desk/creds/prod")
	theirs := readFromCubbyhole("team/creds/db")

	assert.Equal(t, 0, e.search(theirs+holder).exit, "KV's, and a holder")
	assert.Equal(t, 1, e.search(theirs).exit, "KV's alone")
	assert.Equal(t, 2, e.search(ours+holder).exit, "ours, and a holder")
	assert.Equal(t, 2, e.search(ours).exit, "ours alone")
}

func TestAuditSearch_ChecksThatTheHashFitsTheLog(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	e.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "token_id"})
	e.check(e.vault.Mount(t.Context(), "team", "kv"))
	e.configure("prod", nil)
	e.configure("other", nil)
	auditLog := e.audit()
	// reads are the entries of one audit device.
	type reads struct{ inClear, wrapped, otherToken, otherEngine string }
	readInEachWay := func() reads {
		unwrap := func(path string) {
			e.sys("sys/wrapping/unwrap", data{"token": e.wrap(e.vault.Client, path, nil)})
		}
		e.sys("team/a", data{"access_token": "a", "token_id": "b", "token_type": "c"})
		e.sys("team/b", data{"access_token": "a", "base_url": "b", "token_type": "c"})
		return reads{
			inClear:    e.addedTo(auditLog, func() { e.token("prod") }),
			wrapped:    e.addedTo(auditLog, func() { unwrap("avinode/creds/prod") }),
			otherToken: e.addedTo(auditLog, func() { unwrap("avinode/creds/other") }),
			otherEngine: e.addedTo(auditLog, func() {
				e.must(e.vault.Logical().Read("team/a"))
				e.must(e.vault.Logical().Read("team/b"))
			}),
		}
	}
	old := readInEachWay()
	e.check(e.vault.Sys().DisableAudit("file"))
	auditLog = e.audit()
	now := readInEachWay()
	hash := e.sys("sys/audit-hash/file", data{"input": tokenID(e.token("prod"))}).Data["hash"]

	for name, tc := range map[string]struct {
		log        string
		rows, exit int
	}{
		"this salt":                        {now.inClear + now.wrapped + now.otherToken + now.otherEngine, 3, 0},
		"this salt, and no ID in clear":    {now.wrapped + now.otherToken, 2, 0},
		"this salt, and no hash that fits": {now.inClear + now.otherToken, 1, 0},
		"this salt, and masked tokens":     {masked("access_token", now.wrapped+now.otherToken), 2, 0},
		"another salt, and masked tokens":  {masked("access_token", old.inClear+old.wrapped), 1, 2},
		"both salts, which a mask hides":   {masked("token_type", old.wrapped+now.wrapped), 2, 2},
		"another salt":                     {old.inClear + old.wrapped, 1, 2},
		"another salt, and no row":         {old.wrapped, 0, 2},
		"both salts":                       {old.wrapped + now.wrapped, 2, 2},
		"another salt hides some token":    {old.otherToken + now.inClear, 1, 2},
		"another salt hides another token": {old.inClear + old.otherToken, 1, 0},
		"another salt hides no token":      {old.inClear + old.otherEngine + now.wrapped, 3, 0},
	} {
		for _, variable := range []string{"AUDIT_DEVICE=file", fmt.Sprint("TOKEN_ID_HASH=", hash)} {
			got := e.searchWith(variable, tc.log)
			assert.Equal(t, tc.exit, got.exit, "%s, with %s: %s", name, variable, got.stderr)
			assert.Equal(t, tc.rows, strings.Count(got.rows, "127.0.0.1"), "rows of %s, with %s", name, variable)
		}
	}
	assert.Equal(t, 1, e.search(now.otherToken).exit, "nobody had it")

	timeOfLast := func(log string) string {
		times := regexp.MustCompile(`"time":"([^"]*)"`).FindAllStringSubmatch(log, -1)
		return times[len(times)-1][1]
	}
	got := e.search(old.wrapped + old.otherToken + now.wrapped)
	e.contains(got.stderr, "audit.log from "+timeOfLast(old.wrapped)+" to "+timeOfLast(old.otherToken))

	// cat audit.log* puts the newest rotation first.
	at := func(when string) string { return strings.ReplaceAll(old.wrapped, timeOfLast(old.wrapped), when) }
	got = e.search(at("2027-03-03T00:00:00Z") + at("2027-03-04T00:00:00Z") + at("2027-03-01T00:00:00Z") + at("2027-03-02T00:00:00Z"))
	e.contains(got.stderr, "from 2027-03-01T00:00:00Z to 2027-03-04T00:00:00Z")
}

func TestAuditSearch_TakesNoEntryFromLongAgoForTheToken(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	e.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "token_id"})
	e.configure("prod", nil)
	auditLog := e.audit()
	var wrapped string
	wrap := e.addedTo(auditLog, func() { wrapped = e.wrap(e.vault.Client, "avinode/creds/prod", nil) })
	unwrap := e.addedTo(auditLog, func() { e.sys("sys/wrapping/unwrap", data{"token": wrapped}) })
	cubbyhole := e.addedTo(auditLog, func() {
		e.must(e.with(e.wrap(e.vault.Client, "avinode/creds/prod", nil)).Read("cubbyhole/response"))
	})
	e.check(e.vault.Sys().DisableAudit("file"))
	auditLog = e.audit()
	holder := e.addedTo(auditLog, func() { e.token("prod") })
	moved := func(by time.Duration, log string) string {
		at := time.Now().Add(by).UTC().Format(time.RFC3339Nano)
		return regexp.MustCompile(`"time":"[^"]*"`).ReplaceAllString(log, `"time":"`+at+`"`)
	}

	for by, exit := range map[time.Duration]int{-8760 * time.Hour: 0, -125 * time.Minute: 0, -115 * time.Minute: 2, 115 * time.Minute: 2, 125 * time.Minute: 0} {
		assert.Equal(t, exit, e.search(moved(by, wrap+unwrap)+holder).exit, "an unwrap with another salt, moved by %v", by)
		assert.Equal(t, exit, e.search(moved(by, cubbyhole)+holder).exit, "a read of the cubbyhole, moved by %v", by)
	}
	assert.Equal(t, 2, e.search(wrap+moved(24*time.Hour, unwrap)+holder).exit, "wrapped in time, and unwrapped a day later")
}

func TestAuditSearch_PrintsNoControlCharacter(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	reader, err := e.vault.Clone()
	e.check(err)
	reader.SetToken(e.sys("auth/token/create", data{"meta": data{"role": "Zürich\x1b[2J\u009b\x7f\a\\033"}}).Auth.ClientToken)
	e.must(reader.Logical().Read("avinode/creds/prod"))
	e.must(e.with(e.wrap(reader, "avinode/creds/prod", nil)).Read("cubbyhole/response"))

	got := e.search(e.file(auditLog))
	assert.Contains(t, got.rows, `Zürich?[2J???\\033`)
	assert.Contains(t, got.stderr, `Zürich?[2J???\033`)
}

// masked hides the values of the keys that match a pattern, as a log pipeline can.
func masked(keys, log string) string {
	return regexp.MustCompile(`"(`+keys+`)":"[^"]*"`).ReplaceAllString(log, `"$1":"***"`)
}

// A log pipeline can give every Vault token the same mask.
func TestAuditSearch_JoinsNoEntriesByAMaskedToken(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	policy := e.examplePolicy("application")
	const vaultTokens = "client_token|token"
	e.token("prod")
	wrapped := e.wrap(e.login("asker", policy), "avinode/creds/prod", nil)
	beforeRewrap := e.file(auditLog)
	rewrapped := e.sys("sys/wrapping/rewrap", data{"token": wrapped}).WrapInfo.Token
	assert.Zero(t, e.search(masked(vaultTokens, e.file(auditLog))).exit, "before the unwrap")
	e.sys("sys/wrapping/unwrap", data{"token": rewrapped})
	fromRewrap := strings.TrimPrefix(e.file(auditLog), beforeRewrap)
	e.wrap(e.login("bystander", policy), "avinode/creds/prod", nil)
	whole := e.file(auditLog)

	for name, log := range map[string]string{"the whole log": whole, "a rewrap that leads to itself": fromRewrap} {
		got := e.search(masked(vaultTokens, log))
		assert.Equal(t, 2, got.exit, name)
		assert.Contains(t, got.rows, "sys/wrapping/unwrap", name)
		assert.NotContains(t, got.rows, "bystander", name)
		assert.Contains(t, got.stderr, "no entry shows who asked for it", name)
	}
	assert.Zero(t, e.search(whole, whole).exit, "two copies of a log share their tokens too")

	e.must(e.with(e.wrap(e.login("other", policy), "avinode/creds/prod", nil)).Read("cubbyhole/response"))
	got := e.search(masked(vaultTokens, beforeRewrap+strings.TrimPrefix(e.file(auditLog), whole)))
	assert.Equal(t, 2, got.exit, "after a read that does not show the token")
}

func TestAuditSearch_NamesTheParentOfABatchToken(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	parent := e.login("parent", e.examplePolicy("application")+`path "auth/token/create*" { capabilities = ["update", "sudo"] }`)
	accessor := e.sys("auth/token/lookup", data{"token": parent.Token()}).Data["accessor"]
	hasParent := fmt.Sprint("has a parent with the accessor ", e.sys("sys/audit-hash/file", data{"input": accessor}).Data["hash"])
	e.sys("auth/token/roles/role", data{"orphan": true, "renewable": false})
	batch := data{"type": "batch"}
	create := func(path string, body data) string {
		return e.must(parent.Logical().Write(path, body)).Auth.ClientToken
	}
	madeEarlier := create("auth/token/create", batch)

	for name, tc := range map[string]struct {
		token func() string
		says  string
	}{
		"a child": {func() string { return create("auth/token/create", batch) }, hasParent},
		"a wrapped child": {func() string {
			return e.sys("sys/wrapping/unwrap", data{"token": e.wrap(parent, "auth/token/create", batch)}).Auth.ClientToken
		}, hasParent},
		"create-orphan":       {func() string { return create("auth/token/create-orphan", batch) }, "is an orphan"},
		"no_parent":           {func() string { return create("auth/token/create", data{"type": "batch", "no_parent": true}) }, "is an orphan"},
		"through a role":      {func() string { return create("auth/token/create/role", batch) }, "may be an orphan. If not, it " + hasParent},
		"made before the log": {func() string { return madeEarlier }, "not in these logs"},
	} {
		before := e.file(auditLog)
		e.must(e.with(tc.token()).Read("avinode/creds/prod"))
		got := e.search(strings.TrimPrefix(e.file(auditLog), before))
		assert.Zero(t, got.exit, name)
		assert.Contains(t, got.stderr, tc.says, name)
	}
}

func TestAuditSearch_TheLastColumnIsTheRole(t *testing.T) {
	tool(t, "jq")
	t.Parallel()
	const id = "0123456789abcdef"
	var log string
	for _, metadata := range []string{
		`{"role_name":"approle"}`, `{"role":"kubernetes","service_account_name":"a"}`, `{"role":"oidc","username":"a"}`,
		`{"cert_name":"cert"}`, `{"username":"ldap"}`, `{}`, `null`,
	} {
		log += fmt.Sprintf(`{"type":"response","auth":{"metadata":%s},"response":{"data":{"access_token":"x","token_id":%q}}}`+"\n", metadata, id)
	}
	who := exec.Command("../scripts/who-had-token.sh", id)
	who.Stdin = strings.NewReader(log)
	who.Env = append(os.Environ(), "AUDIT_DEVICE=")
	e := &env{T: t}
	var roles []string
	for row := range strings.SplitSeq(e.output(who), "\n") {
		roles = append(roles, strings.Split(row, "\t")[6:]...)
	}
	assert.Equal(t, []string{"ROLE", "approle", "kubernetes", "oidc", "cert", "ldap", "-", "-"}, roles)
}

func TestAuditSearch_SaysWhatToDoIfItMayNotAskForTheHash(t *testing.T) {
	tool(t, "jq")
	t.Parallel()
	e := bareVault(t, nil)
	auditLog := e.audit()
	file := filepath.Join(pluginDir, harness.PluginName)
	responder := e.examplePolicy("responder")
	var vars []string
	if isOpenBao() {
		e.sys("sys/namespaces/eu", nil)
		e.register(true, file, "VAULT_NAMESPACE=eu")
		e.mount = "eu/avinode"
		e.sys("eu/sys/policies/acl/responder", data{"policy": responder})
		token := e.sys("eu/auth/token/create-orphan", data{"policies": "responder"}).Auth.ClientToken
		vars = []string{"VAULT_NAMESPACE=eu", "VAULT_TOKEN=" + token}
	} else { // Vault has no namespaces, but gives the same 403 without the rule.
		e.register(true, file)
		vars = []string{e.as(strings.ReplaceAll(responder, "sys/audit-hash", "other"))}
	}
	e.configure("prod", nil)
	id := tokenID(e.token("prod"))

	who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", id, auditLog)
	who.Env = slices.Concat(who.Env, vars, []string{"AUDIT_DEVICE=file"})
	out, err := who.CombinedOutput()
	e.contains(err, "exit status 2")
	e.contains(string(out), "avinode/creds/prod", "root namespace", "TOKEN_ID_HASH", "vault write -field=hash sys/audit-hash/file input="+id)
}
