package e2e

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestLifecycle_TheTokenSurvivesEveryRestart(t *testing.T) {
	e := newVault(t, onRaft)
	e.configure("a", data{"verify_connection": false})
	token := e.token("a")
	for name, restart := range map[string]func(){
		"the plugin is killed": func() {
			pids, err := e.vault.Children()
			e.check(err)
			assert.Len(e, pids, 1, "plugin processes")
			e.check(syscall.Kill(pids[0], syscall.SIGKILL))
			time.Sleep(time.Second) // Vault restarts it once it has seen it go.
		},
		"the plugin is reloaded": func() { e.sys("sys/plugins/reload/backend", data{"plugin": "avinode"}) },
		"Vault is sealed": func() {
			e.check(e.vault.Sys().Seal())
			e.check(e.vault.Unseal(t.Context()))
		},
		"Vault is killed": func() {
			e.vault.Kill()
			e.check(e.vault.Restart(t.Context()))
		},
	} {
		restart()
		assert.Zero(e, e.number(e.read("status/a"), "reads"), "reads counted after "+name)
		assert.Equal(e, token, e.token("a"), "token after "+name)
	}
	assert.Equal(e, 1, e.sim.Requests())
}

func TestLifecycle_ThePluginOutlivesTheSignalOfALogRotation(t *testing.T) {
	e := newVault(t, nil)
	e.configure("a", nil)
	e.token("a")
	before, err := e.vault.Children()
	e.check(err)
	require.Len(t, before, 1, "plugin processes")

	e.check(syscall.Kill(before[0], syscall.SIGHUP))
	time.Sleep(time.Second)

	assert.Equal(t, 1, e.number(e.read("status/a"), "reads"), "reads, which a new process would reset")
	after, err := e.vault.Children()
	e.check(err)
	assert.Equal(t, before, after, "plugin processes")
}

// growCluster joins two nodes to e's.
func (e *env) growCluster(adjust ...func(*harness.Options)) (standbys []*env) {
	for range 2 {
		node, err := e.vault.Join(e.Context(), e.TempDir(), adjust...)
		e.check(err)
		e.Cleanup(node.Kill)
		standbys = append(standbys, &env{T: e.T, vault: node, mount: e.mount, sim: e.sim, apiToken: e.apiToken})
	}
	e.eventually(90*time.Second, "three voters", func() bool {
		state, err := e.vault.Sys().RaftAutopilotState()
		return err == nil && len(state.Voters) == 3
	})
	return standbys
}

// failOverTo has e's node step down, and returns the standby that takes over.
func (e *env) failOverTo(standbys []*env) (active *env) {
	e.check(e.vault.Sys().StepDown())
	e.eventually(time.Minute, "another active node", func() bool {
		leader, err := e.vault.Sys().Leader()
		for _, node := range standbys {
			if err == nil && leader.LeaderAddress == node.vault.Address() {
				active = node
			}
		}
		if active == nil {
			return false
		}
		_, err = active.vault.Logical().Write("cubbyhole/probe", data{"a": "write"})
		return err == nil
	})
	return active
}

func TestLifecycle_ARaftClusterKeepsOneTokenThroughFailover(t *testing.T) {
	leader := newVault(t, onRaft)
	leader.configure("a", data{"secret_ttl": "300d"})
	token, config := leader.token("a"), leader.read("config/a").Data

	standbys := leader.growCluster()
	for _, e := range standbys {
		assert.Equal(e, token, e.token("a"), "token on a standby")
	}

	leader.vault.Kill()
	for _, e := range standbys {
		e.check(harness.Await(t.Context(), time.Minute, func() error { _, err := e.tryRead("creds/a"); return err }))
		assert.Equal(e, token, e.token("a"), "token after failover")
		assert.Equal(e, config, e.read("config/a").Data, "config after failover")
	}
	assert.Equal(leader, 1, leader.sim.Requests())
}

// The unit tests show that no goroutine outlives a mount. Here the plugin's
// process lives on for another mount, so it must close its own sockets.
func TestLifecycle_UnmountLeavesNothingBehind(t *testing.T) {
	e := newMount(t)
	e.check(e.vault.Mount(t.Context(), e.mount+"-other", "avinode"))
	stalled := newEnv(t, e.vault, e.mount)
	stalled.sim.SetLifetime(5 * time.Second)
	stalled.configure("stalled", nil)
	stalled.sim.SetFault(avinodetest.Stall())
	e.token("stalled")
	e.eventually(10*time.Second, "a background request", func() bool { return stalled.sim.Requests() == 2 })
	e.sim.SetLifetime(10 * time.Second)
	e.configure("a", nil)
	e.token("a")
	assert.Equal(e, 1, stalled.sim.OpenSockets(), "sockets of the stalled request")

	e.check(e.vault.Sys().Unmount(e.mount))
	e.eventually(3*time.Second, "sockets to close", func() bool { return e.sim.OpenSockets()+stalled.sim.OpenSockets() == 0 })
	time.Sleep(10 * time.Second)
	assert.Equal(e, 3, e.sim.Requests()+stalled.sim.Requests())
}
