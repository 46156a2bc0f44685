package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// tour runs commands against a Vault, and shows each as it would be typed.
// After an error it does nothing.
type tour struct {
	ctx   context.Context
	vault *harness.Vault
	dir   string
	err   error
}

// files are the fields whose values a user would keep off the command line.
var files = map[string]string{"client_secret": "@secret.txt", "api_token": "@api-token.txt", "ca_cert": "@ca.pem"}

func (t *tour) say(format string, args ...any) {
	if t.err == nil {
		fmt.Printf(format+"\n", args...)
	}
}

func (t *tour) step(command string, do func() error) {
	if t.say("$ %s", command); t.err == nil {
		t.err = do()
	}
}

func (t *tour) expect(holds bool, what string) {
	if t.err == nil && !holds {
		t.err = errors.New("expected " + what)
	}
}

// show prints the named fields of a response, and its warnings.
func (t *tour) show(s *api.Secret, fields ...string) {
	for _, field := range fields {
		t.say("%-19s%v", field, s.Data[field])
	}
	for _, warning := range s.Warnings {
		t.say("%-19s%s", "WARNING", warning)
	}
}

func (t *tour) write(path string, body map[string]any) (s *api.Secret) {
	command := "vault write " + path
	if body == nil {
		command = "vault write -f " + path
	}
	for _, field := range slices.Sorted(maps.Keys(body)) {
		value := cmp.Or(files[field], fmt.Sprint(body[field]))
		if strings.Contains(value, " ") {
			value = strconv.Quote(value)
		}
		command += " " + field + "=" + value
	}
	t.step(command, func() (err error) {
		s, err = t.vault.Logical().WriteWithContext(t.ctx, path, body)
		return err
	})
	return cmp.Or(s, &api.Secret{})
}

func (t *tour) readToken() (s *api.Secret) {
	t.step("vault read avinode/creds/demo", func() (err error) {
		s, err = t.vault.Logical().ReadWithContext(t.ctx, "avinode/creds/demo")
		return err
	})
	return cmp.Or(s, &api.Secret{})
}

func (t *tour) auditLog() string { return filepath.Join(t.dir, "audit.log") }

func (t *tour) install(settings map[string]any) {
	t.say("\n# Install the plugin, and give it the credentials.")
	sum, err := harness.SHA256(filepath.Join(t.dir, "plugins", harness.PluginName))
	t.err = err
	t.step(fmt.Sprintf("vault plugin register -sha256=%s -command=%s secret avinode", sum, harness.PluginName), func() error {
		return t.vault.Register(t.ctx, "avinode", harness.PluginName)
	})
	t.step("vault secrets enable -seal-wrap -audit-non-hmac-response-keys=token_id avinode", func() error {
		config := api.MountConfigInput{AuditNonHMACResponseKeys: []string{"token_id"}}
		return t.vault.Sys().MountWithContext(t.ctx, "avinode", &api.MountInput{Type: "avinode", SealWrap: true, Config: config})
	})
	t.step("vault audit enable file file_path=audit.log", func() error {
		return t.vault.Sys().EnableAuditWithOptionsWithContext(t.ctx, "file", &api.EnableAuditOptions{Type: "file", Options: map[string]string{"file_path": t.auditLog()}})
	})
	t.show(t.write("avinode/config/demo", settings))
}

// simulated shows the whole product, against sim.
func (t *tour) simulated(sim *avinodetest.Simulator, client avinodetest.Client) {
	t.say("\n# Every reader gets the same token.")
	first := t.readToken()
	t.say("%-19s%ds", "lease_duration", first.LeaseDuration)
	t.show(first, slices.Sorted(maps.Keys(first.Data))...)
	second := t.readToken()
	t.show(second, "token_id")
	status, err := sim.CallAPI(t.ctx, fmt.Sprint(first.Data["access_token"]), client.APIToken)
	t.say("GET %s/airports/search with that token: HTTP %d\nToken requests that Avinode saw: %d", sim.URL, status, sim.Requests())
	t.expect(err == nil && status == http.StatusOK && second.Data["token_id"] == first.Data["token_id"] && sim.Requests() == 1, "one token that the API accepts")

	t.say("\n# Avinode goes down, and reads go on.")
	sim.SetFault(avinodetest.Down())
	t.show(t.write("avinode/check/demo", nil), "token")
	t.show(t.readToken(), "token_id")
	sim.SetFault(nil)

	t.say("\n# The secret nears its expiry, and a reminder reaches the team's chat.")
	t.remind()

	t.say("\n# Someone makes a new secret in Avinode, and swaps it in.")
	client.Secret += "-2"
	sim.SetClients(client)
	t.show(t.write("avinode/rotate/demo", map[string]any{"client_secret": client.Secret, "secret_ttl": "6 months"}), "secret_expires_at", "rotate_by")
	t.statusTable()

	t.say("\n# The audit log knows who changed what, and who had the first token.")
	t.audit("changes")
	t.audit("access", fmt.Sprint("-token-id=", first.Data["token_id"]))
}

func (t *tour) remind() {
	messages := make(chan string, 1)
	chat := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var m struct{ Text string }
		_ = json.NewDecoder(r.Body).Decode(&m)
		select {
		case messages <- m.Text:
		default:
		}
	}))
	defer chat.Close()
	t.write("avinode/webhooks/team", map[string]any{"url": chat.URL, "format": "text", "ca_cert": avinodetest.CertPEM(chat)})
	t.write("avinode/config/demo", map[string]any{"secret_ttl": "5d", "description": "Charter desk"})
	if t.err != nil {
		return
	}
	select {
	case text := <-messages:
		t.say("chat> %s", strings.ReplaceAll(text, "\n", "\nchat> "))
	case <-time.After(10 * time.Second):
		t.expect(false, "a reminder")
	}
	_, err := t.vault.Logical().DeleteWithContext(t.ctx, "avinode/webhooks/team") // Its receiver ends here.
	t.err = cmp.Or(t.err, err)
}

func (t *tour) statusTable() {
	t.step("vault list -detailed avinode/status", func() error {
		list, err := t.vault.Logical().ListWithContext(t.ctx, "avinode/status")
		if err != nil {
			return err
		}
		row := list.Data["key_info"].(map[string]any)["demo"].(map[string]any)
		head, cells := "Keys", "demo"
		for _, column := range slices.Sorted(maps.Keys(row)) {
			head, cells = head+"\t"+column, fmt.Sprint(cells, "\t", row[column])
		}
		return table(head + "\n" + cells + "\n")
	})
}

func (t *tour) audit(args ...string) {
	t.step("avinode-audit "+strings.Join(args, " ")+" audit.log", func() error {
		cmd := exec.CommandContext(t.ctx, filepath.Join(t.dir, "avinode-audit"), append(args, t.auditLog())...)
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stdout
		return cmd.Run()
	})
}

func table(tabbed string) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, tabbed)
	return w.Flush()
}
