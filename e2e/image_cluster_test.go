package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// The tests here compile, so they run alone.

// imageCluster is three OpenBao nodes with 2.7's default and the example's settings.
// Each has pulled v1.0.0 into a plugin directory of its own.
type imageCluster struct {
	*env     // the node that was active first
	standbys []*env
	images   *registry
	block    string
}

func newImageCluster(t *testing.T) *imageCluster {
	needOpenBao(t)
	c := &imageCluster{images: newRegistry(&env{T: t})}
	c.block = c.images.publish("v1.0.0")
	ownPluginDir := func(o *harness.Options) { o.PluginDir = t.TempDir() }
	c.env = bareVault(t, func(o *harness.Options) {
		ownPluginDir(o)
		o.Raft = true
		o.Defaults = autoRegister
		o.HCL = c.images.downloadOnly() + c.block
	})
	c.contains(c.register(true, c.pulled("v1.0.0")), "needs plugin_auto_register = false")
	c.configure("a", nil)
	c.standbys = c.growCluster(ownPluginDir)
	return c
}

func (e *env) pulled(version string) string {
	return filepath.Join(e.vault.PluginDir(), "secret-avinode-"+version)
}

// awaitToken waits for e's node to hand out token.
func (e *env) awaitToken(token string) {
	e.Helper()
	e.eventually(time.Minute, "the token from "+e.vault.Address(), func() bool {
		creds, _ := e.tryRead("creds/a")
		return creds != nil && tokenOf(creds) == token
	})
}

func (e *env) writeToAnotherMount() error {
	_, err := e.vault.Logical().Write("cubbyhole/other", data{"a": "write"})
	return err
}

// checkARefreshReaches replaces the token, which each of nodes must then hand out.
func (c *imageCluster) checkARefreshReaches(nodes ...*env) {
	c.check(harness.Await(c.Context(), time.Minute, c.writeToAnotherMount))
	before := c.token("a")
	c.write("check/a", nil)
	after := c.token("a")
	require.NotEqual(c, before, after, "the token after a refresh")
	for _, node := range nodes {
		node.awaitToken(after)
		assert.NotContains(c, node.vault.Log()[node.logStart():], "panic")
	}
	assert.NoError(c, c.writeToAnotherMount())
}

// logStart is where the log of the node's latest start begins.
func (e *env) logStart() int { return strings.LastIndex(e.vault.Log(), "server configuration:") }

func TestImage_NoMistakeInABlockHarmsAClusterThatOnlyDownloads(t *testing.T) {
	c := newImageCluster(t)
	first := c.block
	second := c.images.publish("v1.1.0")
	c.images.retag("v1.1.0", "v2.0.0")
	token := c.token("a")
	nodes := []*env{c.standbys[0], c.standbys[1], c.env}

	rollOut := func(blocks, wantVersion string) {
		for _, node := range nodes {
			node.restartPodWith(node.downloadOnly() + blocks)
			node.awaitToken(token)
		}
		c.check(harness.Await(t.Context(), time.Minute, c.writeToAnotherMount))
		for _, node := range nodes {
			assert.Equal(node, token, node.token("a"))
			assert.Equal(node, wantVersion, node.runningVersion(), "running version")
		}
	}
	wrongTag := first + strings.ReplaceAll(second, "v1.1.0", "v9.9.9")
	assert.ErrorIs(t, nodes[0].tryRestartPodWith(c.downloadOnly()+wrongTag), harness.ErrExited)
	assert.NoError(t, c.writeToAnotherMount())

	rollOut(first+strings.ReplaceAll(second, "v1.1.0", "v2.0.0"), "v1.0.0")
	c.contains(c.register(false, c.pulled("v2.0.0"), "PLUGIN_VERSION=v2.0.0"), "version mismatch")

	rollOut(first+second, "v1.0.0")
	c.register(true, c.pulled("v1.1.0"))
	rollOut(first+second, "v1.1.0")
	rollOut(second, "v1.1.0")
}

func TestImage_ARolloutStopsWhileTheRegistryIsDown(t *testing.T) {
	c := newImageCluster(t)
	hcl := c.downloadOnly() + c.block
	kept, emptied := c.standbys[0], c.standbys[1]
	c.images.server.Kill()

	kept.restartWith(hcl)
	assert.ErrorIs(t, emptied.tryRestartPodWith(hcl), harness.ErrExited)
	c.checkARefreshReaches(kept)

	c.images.start()
	c.images.publish("v1.0.0")
	emptied.restartPodWith(hcl)
	c.checkARefreshReaches(kept, emptied)
}

// This is why the example does not use "continue", and the troubleshooting page's recovery.
func TestImage_StandbysThatStartWithoutTheFilePanicAndRecover(t *testing.T) {
	c := newImageCluster(t)
	c.images.server.Kill()
	for _, standby := range c.standbys {
		standby.restartPodWith(c.mayFail() + c.block)
		health, err := standby.vault.Sys().Health()
		c.check(err)
		assert.False(t, health.Sealed, "sealed")
	}

	_, _ = c.tryWrite("check/a", nil) // It can lose its quorum meanwhile.
	for _, standby := range c.standbys {
		c.eventually(time.Minute, "a panic", func() bool { return strings.Contains(standby.vault.Log(), "(*Router).Invalidate") })
		c.contains(standby.vault.Log(), "nil pointer dereference")
	}
	c.eventually(time.Minute, "the loss of the quorum", func() bool { return c.writeToAnotherMount() != nil })

	for _, standby := range c.standbys {
		standby.vault.Kill()
		c.output(exec.Command("cp", "-a", c.vault.PluginDir()+"/.", standby.vault.PluginDir()))
		standby.restartWith(c.downloadOnly() + c.block)
	}
	c.checkARefreshReaches(c.standbys...)
}

func TestImage_ALoneServerCanStartWithoutTheFile(t *testing.T) {
	needOpenBao(t)
	images := newRegistry(&env{T: t})
	hcl := images.mayFail() + images.publish("v1.0.0")
	e := bareVault(t, func(o *harness.Options) {
		o.Raft = true
		o.PluginDir = t.TempDir()
		o.HCL = hcl
	})
	e.register(true, e.pulled("v1.0.0"))
	e.configure("a", nil)
	token := e.token("a")
	images.server.Kill()

	e.restartPodWith(hcl)
	assert.NoError(t, e.writeToAnotherMount())
	creds, _ := e.tryRead("creds/a")
	assert.Nil(t, creds, "a read with its plugin directory emptied")

	images.start()
	images.publish("v1.0.0")
	e.restartWith(hcl)
	assert.Equal(t, token, e.token("a"), "once the registry is back")
	e.write("config/a", data{"description": "recovered"})
}
