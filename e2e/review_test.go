package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

var saveLogs = flag.String("save-logs", "", "a directory in which to save the audit logs of TestReview, as fixtures")

// auditRow has the fields of a row of any of avinode-audit's commands.
type auditRow struct {
	Mount, Connection, Name, Role    string
	EntityID                         string `json:"entity_id"`
	Reads, Uncertain, Denied         int
	UnwrappedBy                      []auditRow `json:"unwrapped_by"`
	Path, Operation, Outcome         string
	Fields                           []string
	Accessors, Policies, Connections []string
	Type, Origin, Orphan, Namespace  string
	Creator                          *auditRow
	Expires                          time.Time
}

// review runs avinode-audit with nothing in its environment, and gives a line for each row.
func (e *env) review(line func(auditRow) string, args ...string) (lines []string) {
	e.Helper()
	cmd := exec.Command(auditCommand, append(args, "-format=json")...)
	cmd.Env = []string{}
	var rows []auditRow
	e.check(json.Unmarshal([]byte(e.output(cmd)), &rows))
	for _, row := range rows {
		lines = append(lines, line(row))
	}
	return lines
}

func (r auditRow) caller() string { return strings.TrimSuffix(r.Name+":"+r.Role, ":") }

func (r auditRow) asAccess() string {
	line := fmt.Sprintf("%s%s %s reads=%d uncertain=%d denied=%d", r.Mount, r.Connection, r.caller(), r.Reads, r.Uncertain, r.Denied)
	for _, u := range r.UnwrappedBy {
		line += " unwrapped=" + u.caller()
	}
	return line
}

func (r auditRow) asChange() string {
	return fmt.Sprintf("%s %s %s %s %v", r.Operation, r.Path, r.Outcome, r.caller(), r.Fields)
}

func (r auditRow) asToken() string {
	line := fmt.Sprintf("%s %s %s orphan=%s %v", r.caller(), r.Type, r.Origin, r.Orphan, r.Connections)
	if r.Creator != nil {
		line += " by " + r.Creator.caller()
	}
	return line
}

// history does known things to a cluster. Its logs are also the fixtures of the unit tests.
type history struct {
	*env
	standbys   []*env
	billing    string // a login
	firstToken string // the ID of prod's first token
}

func TestReview_GivesBackWhatWasDoneToACluster(t *testing.T) {
	t.Parallel()
	h := &history{env: bareVault(t, onRaft)}
	h.prepare()
	h.mountAndRead()
	h.createTokens()
	h.changeThings()
	if isOpenBao() {
		h.useANamespace()
	}
	h.failOver()
	logs := h.gatherLogs()

	access := []string{
		"avinode/prod  reads=0 uncertain=0 denied=2",
		"avinode/prod approle:billing reads=11 uncertain=0 denied=0 unwrapped= unwrapped=approle:jobs unwrapped=root",
		"avinode/prod approle:jobs reads=1 uncertain=0 denied=0",
		"avinode/prod token-batch reads=1 uncertain=0 denied=0",
		"avinode/prod token-intruder:=1+1\x1b[2J reads=0 uncertain=0 denied=2",
		"avinode/prod token-terraform reads=1 uncertain=0 denied=0",
		"avinode/prod token-wrapped reads=1 uncertain=0 denied=0",
		"avinode/test token-terraform reads=1 uncertain=0 denied=0",
		"charter/prod root reads=1 uncertain=0 denied=0",
	}
	const settings = "[api_token auth_method base_url ca_cert client_id client_secret]"
	changes := []string{
		"update sys/mounts/avinode ok root [type]",
		"create avinode/config/prod ok root " + settings,
		"create avinode/config/test ok root " + settings,
		"update sys/mounts/avinode/tune ok root [audit_non_hmac_response_keys]",
		"update avinode/rotate/prod denied token-intruder:=1+1\x1b[2J [client_secret]",
		"update avinode/rotate/prod failed root [client_secret]",
		"update avinode/rotate/prod failed root [client_secret]",
		"update avinode/rotate/prod failed root [client_secret]",
		"update avinode/rotate/prod ok root [client_secret secret_ttl]",
		"patch avinode/config/none failed root [lease]",
		"create avinode/webhooks/team ok root [url]",
		"delete avinode/webhooks/team ok root []",
		"update sys/mounts/spare ok root [type]",
		"update sys/mounts/spare/tune ok root [description]",
		"delete sys/mounts/spare ok root []",
	}
	if isOpenBao() {
		access = append(access, "eu/avinode/prod token-european reads=2 uncertain=0 denied=0")
		changes = append(changes, "update eu/sys/mounts/avinode ok root [type]", "create eu/avinode/config/prod ok root "+settings)
	}
	changes = append(changes, "update avinode/config/prod ok root [description]")
	assert.Equal(t, access, h.review(auditRow.asAccess, "access", logs))
	assert.Equal(t, changes, h.review(auditRow.asChange, "changes", logs))

	assert.ElementsMatch(t, []string{
		"approle:billing service login orphan=yes [avinode/prod]",
		"approle:billing service login orphan=yes [avinode/prod]",
		"token-terraform service created orphan=no [avinode/prod avinode/test] by approle:billing",
		"token-spare service created orphan=yes [] by token-terraform",
		"token-batch batch created orphan=yes [avinode/prod] by approle:billing",
		"token-by-role batch created orphan=unknown [] by approle:billing",
		"token-wrapped batch created orphan=no [avinode/prod] by approle:billing",
		" service created orphan=no [] by approle:billing",
	}, h.review(auditRow.asToken, "tokens", "-caller=billing", logs))

	// Without the device that has log_raw, some reads hide the ID.
	hashedLogs, err := filepath.Glob(logs + "/*/audit.log")
	h.check(err)
	hash := fmt.Sprint(h.sys("sys/audit-hash/audit", data{"input": h.firstToken}).Data["hash"])
	holders := slices.Concat([]string{"access", "-caller=billing", "-token-id", h.firstToken}, hashedLogs)
	h.contains(h.review(auditRow.asAccess, holders...), "reads=8 uncertain=6")
	h.contains(h.review(auditRow.asAccess, append(holders, "-token-hash", hash)...), "reads=8 uncertain=2")
}

// prepare comes before the audit devices, and so is in no log.
func (h *history) prepare() {
	h.check(h.vault.Register(h.Context(), "avinode", harness.PluginName))
	h.check(h.vault.Sys().PutPolicy("application", `
path "avinode/creds/*" { capabilities = ["read", "update"] }
path "avinode/refresh/*" { capabilities = ["update"] }
path "auth/token/create*" { capabilities = ["update", "sudo"] }`))
	h.sys("sys/auth/approle", data{"type": "approle"})
	for role, kind := range map[string]string{"billing": "service", "jobs": "batch", "retired": "service"} {
		h.sys("auth/approle/role/"+role, data{
			"role_id": role, "token_policies": "application", "token_type": kind, "bind_secret_id": false, "token_bound_cidrs": "127.0.0.1/32",
		})
	}
	h.sys("auth/token/roles/orphans", data{"orphan": true, "renewable": false})
	h.standbys = h.growCluster()
	for _, device := range []string{"audit", "second", "raw"} {
		h.sys("sys/audit/"+device, data{"type": "file", "options": data{"file_path": device + ".log", "log_raw": fmt.Sprint(device == "raw")}})
	}
}

func (h *history) logIn(role string) *api.SecretAuth {
	return h.must(h.with("").Write("auth/approle/login", data{"role_id": role})).Auth
}

// wrapping returns a client whose responses are wrapped.
func (e *env) wrapping(vaultToken string) *api.Logical {
	c := e.vault.WithRequestCallbacks(func(r *api.Request) {
		r.WrapTTL = "1m"
		r.ClientToken = vaultToken
	})
	return c.Logical()
}

func (h *history) expect(status int) func(*api.Secret, error) {
	return func(_ *api.Secret, err error) {
		h.Helper()
		require.Equal(h, status, statusOf(err), "%v", err)
	}
}

func (h *history) mountAndRead() {
	const prod = "avinode/creds/prod"
	h.sys("sys/mounts/avinode", data{"type": "avinode"})
	h.configure("prod", nil)
	h.configure("test", nil)
	h.billing = h.logIn("billing").ClientToken
	billing := h.with(h.billing)
	h.firstToken = tokenID(tokenOf(h.must(billing.Read(prod))))
	h.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "token_id"})
	h.must(billing.Read(prod))
	h.must(h.with(h.logIn("billing").ClientToken).Write(prod, data{"lease": false}))
	jobs := h.with(h.logIn("jobs").ClientToken)
	h.must(jobs.Read(prod))

	wrappedRead := func() string { return h.must(h.wrapping(h.billing).Read(prod)).WrapInfo.Token }
	h.must(h.with(wrappedRead()).Write("sys/wrapping/unwrap", nil))
	h.sys("sys/wrapping/unwrap", data{"token": wrappedRead()})
	rewrapped := h.sys("sys/wrapping/rewrap", data{"token": wrappedRead()}).WrapInfo.Token
	h.must(jobs.Write("sys/wrapping/unwrap", data{"token": rewrapped}))
	h.must(h.with(wrappedRead()).Read("cubbyhole/response"))
	wrappedRead()

	// None of these hands out a token.
	h.expect(400)(billing.Read("avinode/creds/none"))
	h.expect(400)(h.wrapping(h.billing).Read("avinode/creds/none"))
	h.expect(403)(h.with("mistyped").Read(prod))
	retired := h.logIn("retired")
	h.sys("identity/entity/id/"+retired.EntityID, data{"disabled": true})
	h.expect(403)(h.with(retired.ClientToken).Read(prod))
	h.must(billing.ReadWithData(prod, map[string][]string{"help": {"1"}}))
	h.read("status/prod")
}

func (h *history) createTokens() {
	create := func(creator, endpoint string, body data) string {
		return h.must(h.with(creator).Write("auth/token/"+endpoint, body)).Auth.ClientToken
	}
	createWrapped := func(body data) string {
		return h.must(h.wrapping(h.billing).Write("auth/token/create", body)).WrapInfo.Token
	}
	child := create(h.billing, "create", data{"display_name": "terraform"})
	create(child, "create-orphan", data{"display_name": "spare"})
	batch := create(h.billing, "create", data{"display_name": "batch", "type": "batch", "no_parent": true, "ttl": "48h"})
	create(h.billing, "create/orphans", data{"display_name": "by-role", "type": "batch"})
	wrapped := h.sys("sys/wrapping/unwrap", data{"token": createWrapped(data{"display_name": "wrapped", "type": "batch"})}).Auth.ClientToken
	createWrapped(data{"display_name": "never-unwrapped"})
	for _, token := range []string{child, batch, wrapped} {
		h.must(h.with(token).Read("avinode/creds/prod"))
	}
	h.must(h.with(child).Read("avinode/creds/test"))
}

func (h *history) changeThings() {
	intruder := h.sys("auth/token/create", data{"display_name": "intruder", "policies": "default", "meta": data{"role": "=1+1\x1b[2J"}}).Auth.ClientToken
	root, standby := h.vault.Logical(), h.standbys[0]
	h.expect(403)(h.with(intruder).Read("avinode/creds/prod"))
	h.expect(403)(h.with(intruder).Write("avinode/rotate/prod", data{"client_secret": otherSecret}))
	h.must(h.with(h.billing).Write("avinode/refresh/prod", data{"token_id": h.firstToken}))

	rotation := data{"client_secret": otherSecret}
	h.expect(400)(root.Write("avinode/rotate/prod", rotation))
	h.expect(400)(h.wrapping(h.vault.Token()).Write("avinode/rotate/prod", rotation))
	h.sim.SetFault(avinodetest.Down())
	h.expect(502)(root.Write("avinode/rotate/prod", rotation))
	h.sim.SetFault(nil)
	h.addOtherSecret()
	h.write("rotate/prod", data{"client_secret": otherSecret, "secret_ttl": "90d"})
	h.expect(404)(root.JSONMergePatch(h.Context(), "avinode/config/none", data{"lease": false}))
	h.write("webhooks/team", data{"url": "https://" + harness.FreeAddress() + "/" + urlMarker})
	h.expect(502)(root.Write("avinode/webhooks/team/test", nil))
	h.must(root.Delete("avinode/webhooks/team"))

	// Through a standby, one path is ours, and then another engine's.
	standby.must(standby.with(h.billing).Read("avinode/creds/prod"))
	h.expect(403)(standby.with(intruder).Read("avinode/creds/prod"))
	standby.sys("sys/mounts/spare", data{"type": "avinode"})
	h.must(root.Read("spare/status"))
	h.awaitMount(standby, "spare/")
	standby.sys("sys/mounts/spare/tune", data{"description": "a"})
	h.must(standby.vault.Logical().Delete("sys/mounts/spare"))
	h.sys("sys/mounts/spare", data{"type": "kv"})
	h.sys("spare/creds/prod", data{"token_id": h.firstToken})
	h.must(root.Read("spare/creds/prod"))

	h.move("avinode/", "charter/")
	h.must(root.Read("charter/creds/prod"))
	h.move("charter/", "avinode/")
}

// awaitMount allows for an OpenBao standby, which learns of a mount a moment later.
func (h *history) awaitMount(node *env, path string) {
	h.eventually(30*time.Second, path+" to be mounted", func() bool {
		mounts, err := node.vault.Sys().ListMounts()
		return err == nil && mounts[path] != nil
	})
}

func (h *history) move(from, to string) {
	migration := h.sys("sys/remount", data{"from": from, "to": to}).Data["migration_id"]
	h.eventually(30*time.Second, "the move", func() bool {
		status := h.must(h.vault.Logical().Read(fmt.Sprint("sys/remount/status/", migration)))
		return strings.Contains(fmt.Sprint(status.Data), "success")
	})
}

func (h *history) useANamespace() {
	h.sys("sys/namespaces/eu", nil)
	h.sys("eu/sys/mounts/avinode", data{"type": "avinode"})
	h.sys("eu/avinode/config/prod", h.connection(nil))
	h.sys("eu/sys/policies/acl/application", data{"policy": h.examplePolicy("application")})
	european := h.sys("eu/auth/token/create", data{"display_name": "european", "policies": "application"}).Auth.ClientToken
	h.must(h.with(european).Read("eu/avinode/creds/prod"))

	byHeader := h.vault.WithNamespace("eu")
	byHeader.SetToken(european)
	h.must(byHeader.Logical().Read("avinode/creds/prod"))
}

func (h *history) failOver() {
	active := h.failOverTo(h.standbys)
	active.must(active.with(h.billing).Read("avinode/creds/prod"))
	h.eventually(time.Minute, "the first node to be a standby", func() bool {
		status, _ := h.tryRead("status/prod")
		return status != nil
	})
	h.write("config/prod", data{"description": "Charter desk"})
}

// gatherLogs returns a directory with a copy of each node's logs.
func (h *history) gatherLogs() string {
	dir := h.TempDir()
	for i, node := range append([]*env{h.env}, h.standbys...) {
		logs, err := filepath.Glob(node.vault.Dir() + "/*.log")
		h.check(err)
		name := fmt.Sprint("node-", i+1)
		for _, log := range logs {
			h.saveIn(filepath.Join(dir, name), filepath.Base(log), h.file(log))
			// The server's own log is left out of the fixtures, since it describes the machine.
			if *saveLogs != "" && filepath.Base(log) != "vault.log" {
				h.saveIn(filepath.Join(*saveLogs, name), filepath.Base(log)+".gz", gzipped(h.file(log)))
			}
		}
	}
	return dir
}

func (e *env) saveIn(dir, name, content string) {
	e.check(os.MkdirAll(dir, 0o700))
	e.save(dir, name, content)
}
