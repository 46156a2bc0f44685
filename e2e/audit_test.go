package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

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
		"file": "token-hashed avinode/creds/prod, token-clear avinode/creds/prod, root sys/wrapping/unwrap",
	} {
		who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", id, auditLog)
		who.Env = append(who.Env, "VAULT_TOKEN="+auditor.Token(), "AUDIT_DEVICE="+device)
		var got []string
		for _, row := range strings.Split(e.output(who), "\n")[1:] {
			cells := strings.Split(row, "\t")
			e.contains(row, "T", "127.0.0.1")
			got = append(got, cells[1]+" "+cells[5])
		}
		assert.Equal(e, want, strings.Join(got, ", "), "with AUDIT_DEVICE="+device)
	}
}

func TestAuditSearch_ReadsAContainersOutputFromAnyNamespace(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	e.sys("sys/audit/file", data{"type": "file", "options": data{"file_path": "stdout"}})
	e.configure("prod", nil)
	id := fmt.Sprint(e.read("creds/prod").Data["token_id"])
	e.eventually(5*time.Second, "our own log line", func() bool { return len(e.logged("token issued.*"+id)) > 0 })
	who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", id)
	who.Stdin = strings.NewReader(e.vault.Log())
	who.Env = append(who.Env, "AUDIT_DEVICE=file", "VAULT_NAMESPACE=eu")
	e.contains(e.output(who), "avinode/creds/prod")
}

func TestAuditSearch_ReadsItsInputOrSaysThatItCannot(t *testing.T) {
	tool(t, "jq")
	t.Parallel()
	e, dir := &env{T: t}, t.TempDir()
	const id = "0123456789abcdef"
	const entry = `prefix {"type":"response","auth":{"display_name":"app"},"response":{"data":{"access_token":"x","token_id":"` + id + `"}}}` + "\n"
	const logLine = "2027-03-02T12:00:00.000Z [INFO]  secrets.avinode: token issued: token_id=" + id + "\n"
	const jsonLine = `{"@level":"info","@message":"token issued","token_id":"` + id + `"}` + "\n"
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	fmt.Fprint(w, entry, strings.Repeat(`{"type":"request"}`+"\n", 100))
	e.check(w.Close())
	for name, tc := range map[string]struct {
		content string
		exit    int
		found   bool
	}{
		"plain":       {entry + `{"type":"requ`, 0, true},
		"gzip":        {packed.String(), 0, true},
		"cut gzip":    {packed.String()[:packed.Len()-4], 2, true},
		"cut entry":   {entry + entry[:len(entry)-3], 2, true},
		"server log":  {"==> Vault server started!\n" + logLine + entry, 0, true},
		"JSON log":    {jsonLine + entry, 0, true},
		"no audit":    {logLine + jsonLine, 2, false},
		"run on":      {entry + entry[:len(entry)-3] + logLine, 2, true},
		"run on JSON": {entry + entry[:len(entry)-3] + jsonLine, 2, true},
		"cut in two":  {entry + entry[:40] + logLine + entry[40:], 2, true},
		"empty":       {"", 1, false},
		"other token": {strings.ReplaceAll(entry, id, "fedcba9876543210"), 1, false},
		"wrapped":     {fmt.Sprintf(`{"log":%q}`, entry), 2, false},
		"zip":         {"PK\x03\x04\xff", 2, false},
	} {
		t.Run(name, func(t *testing.T) {
			fromFiles := []string{id, e.save(dir, "empty", ""), e.save(dir, "a log", tc.content)}
			fromStdin := []string{id}
			for _, args := range [][]string{fromFiles, fromStdin} {
				cmd := exec.Command("../scripts/who-had-token.sh", args...)
				cmd.Stdin = strings.NewReader(tc.content)
				cmd.Env = append(os.Environ(), "AUDIT_DEVICE=")
				out, _ := cmd.CombinedOutput()
				assert.Equal(t, tc.exit, cmd.ProcessState.ExitCode(), "%s", out)
				assert.Equal(t, tc.found, strings.Contains(string(out), "\tapp\t"), "whether there is a row in: %s", out)
			}
		})
	}
	missing := exec.Command("../scripts/who-had-token.sh", id, dir+"/missing")
	e.contains(missing.Run(), "exit status 2")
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
