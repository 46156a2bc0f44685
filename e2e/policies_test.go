package e2e

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPolicies_EachAllowsOnlyItsOwnWork(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", nil)
	e.configure("other", nil)
	const status = "GET status, LIST status, GET status/prod, "
	const look = status + "GET config/prod, LIST config, GET webhooks/w, LIST webhooks, "
	const change = "PUT config/prod, PUT config/new, PATCH config/prod, DELETE config/new, PUT webhooks/w, DELETE webhooks/w, PUT webhooks/w/test, PUT check/prod, "
	const all = look + change + "GET creds/prod, PUT creds/prod, PUT refresh/prod, GET creds/other, GET creds/Prod, PUT refresh/other, PUT rotate/prod, GET metrics"
	for role, allowed := range map[string]string{
		"application":   "GET creds/prod, PUT creds/prod, PUT refresh/prod",
		"operator":      look + change + "PUT rotate/prod",
		"responder":     status + "PUT check/prod, PUT rotate/prod",
		"rotator":       status + "PUT rotate/prod",
		"auditor":       look,
		"prometheus":    "GET metrics",
		"installer":     "",
		"token-revoker": "",
		"reader":        "GET creds/prod",
	} {
		policy := `path "avinode/creds/prod" { capabilities = ["read"] }`
		if role != "reader" {
			policy = e.examplePolicy(role)
		}
		c := e.login(role, policy)
		for call := range strings.SplitSeq(all, ", ") {
			method, path, _ := strings.Cut(call, " ")
			req, _ := http.NewRequest(method, e.vault.Address()+"/v1/avinode/"+path, strings.NewReader(`{"token_id":"0123456789abcdef"}`))
			req.Header = http.Header{"X-Vault-Token": {c.Token()}, "Content-Type": {"application/merge-patch+json"}}
			resp, err := http.DefaultClient.Do(req)
			e.check(err)
			resp.Body.Close()
			assert.Equal(e, slices.Contains(strings.Split(allowed, ", "), call), resp.StatusCode != 403, role+" may "+call)
		}
		_, err := c.Logical().Write("avinode/refresh/prod", nil)
		assert.Equal(e, 403, statusOf(err), role+" forcing a refresh with no token_id")
		_, err = c.Logical().List("auth/token/accessors")
		assert.Equal(e, role == "token-revoker", statusOf(err) != 403, role+" listing Vault's tokens")
	}
}

func TestReminders_TheCommandRotatesUnderEachPolicyThatMay(t *testing.T) {
	e := newVault(t, nil)
	for _, role := range []string{"operator", "rotator"} {
		e.configure(role, data{"secret_ttl": "5d"})
		next := client
		next.Secret = rand.Text()
		e.sim.AddClient(next)
		command := strings.NewReplacer("vault ", `"$VAULT_BIN" `, "YYYY-MM-DD", "2127-03-25").Replace(e.reminderCommand(role))
		cmd := e.vault.Command(t.Context(), "sh", "-c", command)
		cmd.Dir = t.TempDir()
		cmd.Env = append(cmd.Env, e.as(e.examplePolicy(role)))
		e.save(cmd.Dir, "new-secret.txt", next.Secret+"\n")
		e.output(cmd)
		assert.Empty(e, e.read("config/"+role).Warnings, "warnings after "+role)
	}
}

func (e *env) reminderCommand(name string) string {
	_, command, _ := strings.Cut(e.read("config/" + name).Warnings[0], "then run: ")
	return command
}
