package e2e

import (
	"os"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// agent is the example's Vault Agent, with an AppRole role of its own.
type agent struct {
	env              *env
	dir              string // a copy of examples/agent
	roleID, secretID string
	process          *harness.Process
}

func (e *env) newAgent(role, dir string) *agent {
	e.check(e.vault.Sys().PutPolicy("application", e.examplePolicy("application")))
	methods, err := e.vault.Sys().ListAuth()
	e.check(err)
	if methods["approle/"] == nil {
		e.sys("sys/auth/approle", data{"type": "approle"})
	}
	e.sys("auth/approle/role/"+role, data{"token_policies": "application", "role_id": role})
	secretID := e.newSecretID("auth/approle/role/" + role)
	e.save(dir, "role-id", role)
	e.save(dir, "secret-id", secretID)
	return &agent{env: e, dir: dir, roleID: role, secretID: secretID}
}

// newSecretID returns one that will last. AppRole's tidy, which runs at each tick, can
// delete the accessor of a secret ID that is being made, and later the ID itself.
func (e *env) newSecretID(rolePath string) (secretID string) {
	e.eventually(30*time.Second, "a secret ID with an accessor", func() bool {
		made := e.sys(rolePath+"/secret-id", nil).Data
		secretID = made["secret_id"].(string)
		time.Sleep(500 * time.Millisecond) // for a tidy that is under way
		found, _ := e.vault.Logical().Write(rolePath+"/secret-id-accessor/lookup", data{"secret_id_accessor": made["secret_id_accessor"]})
		return found != nil && found.Data["secret_id_accessor"] == made["secret_id_accessor"]
	})
	return secretID
}

// launch runs the Agent, in place of any that is running.
func (a *agent) launch() {
	if a.process != nil {
		a.process.Kill()
	}
	cmd := a.env.vault.Command(a.env.Context(), binary, "agent", "-config=agent.hcl")
	cmd.Dir = a.dir
	cmd.Env = append(cmd.Env, "VAULT_TOKEN=")
	a.process = a.env.spawn(cmd)
}

// start is launch, and returns once the Agent has rendered its files anew.
func (a *agent) start() {
	a.env.check(os.RemoveAll(a.dir + "/out"))
	a.launch()
	a.env.eventually(30*time.Second, "three files", func() bool {
		for _, name := range []string{"token", "avinode.env", "headers"} {
			if _, err := os.Stat(a.dir + "/out/" + name); err != nil {
				return false
			}
		}
		return true
	})
}
