package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestEachPolicyAllowsOnlyItsOwnWork(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", nil)
	e.configure("other", nil)
	const status = "GET status, LIST status, GET status/prod, "
	const look = status + "GET config/prod, LIST config, GET webhooks/w, LIST webhooks, "
	const change = "PUT config/prod, PUT config/new, PATCH config/prod, DELETE config/new, PUT webhooks/w, DELETE webhooks/w, PUT webhooks/w/test, PUT check/prod, "
	const all = look + change + "GET creds/prod, PUT creds/prod, PUT refresh/prod, GET creds/other, GET creds/Prod, PUT refresh/other, PUT rotate/prod, GET metrics"
	for role, allowed := range map[string]string{
		"application": "GET creds/prod, PUT creds/prod, PUT refresh/prod",
		"operator":    look + change,
		"rotator":     status + "PUT rotate/prod",
		"auditor":     look,
		"prometheus":  "GET metrics",
		"reader":      "GET creds/prod",
	} {
		policy := `path "avinode/creds/prod" { capabilities = ["read"] }`
		if role != "reader" {
			policy = e.file("../examples/policies/" + role + ".hcl")
		}
		c := e.login(role, policy)
		for call := range strings.SplitSeq(all, ", ") {
			method, path, _ := strings.Cut(call, " ")
			req, _ := http.NewRequest(method, e.vault.Address()+"/v1/avinode/"+path, strings.NewReader(`{"token_id":"0123456789abcdef"}`))
			req.Header = http.Header{"X-Vault-Token": {c.Token()}, "Content-Type": {"application/merge-patch+json"}}
			resp, err := http.DefaultClient.Do(req)
			e.check(err)
			resp.Body.Close()
			e.equal(role+" may "+call, resp.StatusCode != 403, slices.Contains(strings.Split(allowed, ", "), call))
		}
		_, err := c.Logical().Write("avinode/refresh/prod", nil)
		e.equal(role+" forcing a refresh", statusOf(err), 403)
	}
}

func TestTheAuditLogSaysWhoWasGivenAToken(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	policy := e.file("../examples/policies/application.hcl")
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
	auditor := e.login("auditor", e.file("../examples/policies/auditor.hcl"))
	status, err := auditor.Logical().Read("avinode/status/prod") // shows the ID, not the token
	e.check(err)
	e.write("check/prod", nil) // replaces the token
	readAs("later")

	find := e.vault.Command(t.Context(), "../scripts/token-id.sh")
	find.Stdin = strings.NewReader("\ufeffAuthorization: Bearer " + leaked + "\r\n")
	id := e.output(find)
	e.equal("token_id", id, status.Data["token_id"])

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
		e.equal("with AUDIT_DEVICE="+device, strings.Join(got, ", "), want)
	}
}
