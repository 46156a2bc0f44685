// Package harness runs a real Vault on loopback for the tests, the demo and the
// benchmark. It drives the embedded Vault and an installed vault or bao alike:
// as a process, through the HTTP API.
package harness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/vault/api"
)

const startLimit = 90 * time.Second

// Options say what to run and how.
type Options struct {
	Binary    string // vault, bao or the embedded Vault
	Dir       string // for configuration, storage and the log
	PluginDir string
	Raft      bool // in place of memory
	LogLevel  string
	Env       []string
	Unset     []string // variables of our own environment that the server must not get
	HCL       string   // more configuration; the embedded Vault takes none
	Defaults  string   // configuration that HCL overrides, as it would a newer server's defaults
	ConfigDir string   // a directory of configuration files, which follows all the others
}

// Vault is one server, and a client of it with the root token.
type Vault struct {
	*Process
	*api.Client
	opts      Options
	unsealKey string
}

// Start runs a new Vault and unseals it.
func Start(ctx context.Context, opts Options) (*Vault, error) {
	return launch(ctx, opts, func(v *Vault) error {
		keys, err := v.Sys().InitWithContext(ctx, &api.InitRequest{SecretShares: 1, SecretThreshold: 1})
		if err == nil {
			v.unsealKey = keys.Keys[0]
			v.SetToken(keys.RootToken)
		}
		return err
	})
}

// Join runs another node of v's Raft cluster, with its files in dir. It has v's
// options, as changed by each of adjust.
func (v *Vault) Join(ctx context.Context, dir string, adjust ...func(*Options)) (*Vault, error) {
	opts := v.opts
	opts.Dir = dir
	for _, change := range adjust {
		change(&opts)
	}
	return launch(ctx, opts, func(node *Vault) error {
		node.unsealKey = v.unsealKey
		node.SetToken(v.Token())
		_, err := node.Sys().RaftJoinWithContext(ctx, &api.RaftJoinRequest{LeaderAPIAddr: v.Address()})
		return err
	})
}

func launch(ctx context.Context, opts Options, initialize func(*Vault) error) (*Vault, error) {
	v := &Vault{opts: opts}
	addr := FreeAddress()
	err := v.writeConfig(addr, FreeAddress())
	if err != nil {
		return nil, err
	}
	// No retries, so that callers see each answer, and no proxy.
	httpClient := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 512}}
	if v.Client, err = api.NewClient(&api.Config{Address: "http://" + addr, HttpClient: httpClient, Timeout: time.Minute}); err != nil {
		return nil, err
	}
	v.ClearNamespace()
	if err = v.run(ctx); err == nil {
		err = initialize(v)
	}
	if err == nil {
		err = v.Unseal(ctx)
	}
	if err != nil && v.Process != nil {
		v.Kill()
		err = fmt.Errorf("%w\n%s", err, v.Log())
	}
	return v, err
}

func (v *Vault) writeConfig(addr, clusterAddr string) error {
	storage := map[string]map[string]string{"inmem": {}}
	if v.opts.Raft {
		storage = map[string]map[string]string{"raft": {"path": v.opts.Dir, "node_id": addr, "performance_multiplier": "1"}}
	}
	pluginDir, err := filepath.EvalSymlinks(v.opts.PluginDir) // Vault refuses a link.
	if err != nil {
		return err
	}
	config, err := json.Marshal(map[string]any{
		"storage":          storage,
		"listener":         map[string]any{"tcp": map[string]any{"address": addr, "cluster_address": clusterAddr, "tls_disable": true}},
		"api_addr":         "http://" + addr,
		"cluster_addr":     "https://" + clusterAddr,
		"plugin_directory": pluginDir,
		"log_level":        v.opts.LogLevel,
		"disable_mlock":    true,

		"unsafe_allow_api_audit_creation": true, // OpenBao only
	})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(v.opts.Dir, "vault.json"), config, 0o600)
}

func (v *Vault) run(ctx context.Context) (err error) {
	cmd := exec.Command(v.opts.Binary, "server", "-config="+filepath.Join(v.opts.Dir, "vault.json"))
	cmd.Dir = v.opts.Dir // so that each node has its own file for a relative path
	for i, hcl := range []string{v.opts.Defaults, v.opts.HCL} {
		if hcl == "" {
			continue
		}
		file := filepath.Join(v.opts.Dir, fmt.Sprintf("more-%d.hcl", i))
		if err := os.WriteFile(file, []byte(hcl), 0o600); err != nil {
			return err
		}
		cmd.Args = append(cmd.Args, "-config="+file)
	}
	if v.opts.ConfigDir != "" {
		cmd.Args = append(cmd.Args, "-config="+v.opts.ConfigDir)
	}
	inherited := slices.DeleteFunc(environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains(v.opts.Unset, name)
	})
	cmd.Env = slices.Concat(inherited, v.opts.Env)
	if v.Process, err = Spawn(cmd, filepath.Join(v.opts.Dir, "vault.log")); err != nil {
		return err
	}
	ctx, cancel := v.whileRunning(ctx)
	defer cancel()
	err = Await(ctx, startLimit, func() error {
		_, err := v.Sys().SealStatusWithContext(ctx)
		return err
	})
	if err != nil {
		return errors.Join(context.Cause(ctx), err)
	}
	return nil
}

// Dir holds the server's files, and is its working directory.
func (v *Vault) Dir() string { return v.opts.Dir }

// PluginDir is the server's plugin directory.
func (v *Vault) PluginDir() string { return v.opts.PluginDir }

// Configure replaces Options.HCL, from the next Restart on.
func (v *Vault) Configure(hcl string) { v.opts.HCL = hcl }

// SetDefaults replaces Options.Defaults, from the next Restart on.
func (v *Vault) SetDefaults(hcl string) { v.opts.Defaults = hcl }

// SetConfigDir replaces Options.ConfigDir, from the next Restart on.
func (v *Vault) SetConfigDir(dir string) { v.opts.ConfigDir = dir }

// Restart runs a stopped Raft node again.
func (v *Vault) Restart(ctx context.Context) error {
	if err := v.run(ctx); err != nil {
		return err
	}
	return v.Unseal(ctx)
}

// Unseal returns once requests are served.
func (v *Vault) Unseal(ctx context.Context) error {
	if _, err := v.Sys().UnsealWithContext(ctx, v.unsealKey); err != nil {
		return err
	}
	return Await(ctx, startLimit, func() error {
		// An OpenBao node serves reads before any is active.
		leader, err := v.Sys().LeaderWithContext(ctx)
		if err != nil {
			return err
		}
		if leader.HAEnabled && leader.LeaderAddress == "" {
			return errors.New("no node is active")
		}
		_, err = v.Sys().ListMountsWithContext(ctx)
		return err
	})
}

// Register puts a file of the plugin directory in the catalog, by its SHA-256.
func (v *Vault) Register(ctx context.Context, name, file string) error {
	sum, err := SHA256(filepath.Join(v.opts.PluginDir, file))
	if err != nil {
		return err
	}
	return v.Sys().RegisterPluginWithContext(ctx, &api.RegisterPluginInput{Name: name, Type: api.PluginTypeSecrets, Command: file, SHA256: sum})
}

// Mount mounts a registered plugin.
func (v *Vault) Mount(ctx context.Context, path, plugin string) error {
	return v.Sys().MountWithContext(ctx, path, &api.MountInput{Type: plugin})
}

// Metrics scrapes a mount of the plugin.
func (v *Vault) Metrics(ctx context.Context, mount string) ([]byte, error) {
	resp, err := v.Logical().ReadRawWithContext(ctx, mount+"/metrics")
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	return io.ReadAll(resp.Body)
}

// Command prepares a program that talks to v as root, and to no other Vault.
func (v *Vault) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(environ(), "VAULT_ADDR="+v.Address(), "VAULT_TOKEN="+v.Token(), "VAULT_BIN="+v.opts.Binary)
	return cmd
}

// environ is our environment without the user's own Vault settings and
// Avinode credentials.
func environ() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "VAULT_") && !strings.HasPrefix(v, "VAULT_LICENSE") || strings.HasPrefix(v, "BAO_") || strings.HasPrefix(v, "AVINODE_")
	})
}

var nextPort atomic.Int32

// FreeAddress is a loopback address that nothing listens on. It is below the
// ports that the system hands out, so no other socket takes it meanwhile.
func FreeAddress() string {
	nextPort.CompareAndSwap(0, 10000+rand.N[int32](20000))
	for {
		addr := fmt.Sprintf("127.0.0.1:%d", nextPort.Add(1))
		if l, err := net.Listen("tcp", addr); err == nil {
			_ = l.Close()
			return addr
		} else if !errors.Is(err, syscall.EADDRINUSE) {
			panic(err)
		}
	}
}
