// Command bench measures reads through Vault's HTTP API against a plugin that
// does nothing, and against oauthapp if PEER_BIN names its binary. It also measures
// a flood of leases, and the memory and the cold start of many connections.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

var (
	rounds = flag.Int("rounds", 60, "rounds for each target")
	length = flag.Duration("round", 500*time.Millisecond, "length of a round")
	only   = flag.String("only", "", "run only the scenarios whose title holds this")
	plugin = flag.String("plugin", "", "measure this binary, not a new build")
	peer   = os.Getenv("PEER_BIN")
	client = avinodetest.Client{ID: "bench", Secret: "bench-secret", Method: "client_secret_post"}
)

// scenario is a set of paths to read in one Vault. The first is the baseline.
// One with no paths does other work.
type scenario struct {
	title string
	raft  bool
	paths []string
	other func(context.Context, *harness.Vault, *avinodetest.Simulator) error
}

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	dir, err := os.MkdirTemp("", "avinode-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary, err := harness.Binary(ctx)
	if err != nil {
		return err
	}
	if err := buildPlugins(ctx, dir); err != nil {
		return err
	}
	scenarios := []scenario{
		{"Unleased, in memory", false, []string{"noop/unleased", "avinode/creds/unleased"}, nil},
		{"With a reminder due", false, []string{"noop/reminded", "avinode/creds/reminded"}, nil},
		{"Leased, in memory", false, []string{"noop/leased", "avinode/creds/leased"}, nil},
		{"On one Raft node", true, []string{"noop/leased", "avinode/creds/leased", "avinode/creds/unleased"}, nil},
		{"Lease flood", false, nil, flood},
		{"Many connections", true, nil, manyConnections},
	}
	if peer != "" {
		scenarios[0].paths = append(scenarios[0].paths, "peer/self/bench")
	}
	fmt.Printf("%s, %s, %d cores; %d connections; medians of %d alternating rounds of %s\n",
		filepath.Base(binary), runtime.Version(), runtime.NumCPU(), connections, *rounds, *length)
	for _, s := range scenarios {
		if !strings.Contains(s.title, *only) {
			continue
		}
		if err := s.run(ctx, harness.Options{Binary: binary, PluginDir: dir, Raft: s.raft, LogLevel: "info"}); err != nil {
			return err
		}
	}
	return nil
}

func buildPlugins(ctx context.Context, dir string) error {
	if err := harness.BuildPlugin(ctx, filepath.Join(dir, "avinode"), "v0.0.0-bench"); err != nil {
		return err
	}
	err := harness.Build(ctx, "the baseline", "scripts/go.sh", "build", "-o", filepath.Join(dir, "noop"), "e2e/cmd/noop-plugin/main.go")
	if err != nil {
		return err
	}
	if err := copyIfGiven(*plugin, filepath.Join(dir, "avinode")); err != nil {
		return err
	}
	return copyIfGiven(peer, filepath.Join(dir, "peer"))
}

func copyIfGiven(from, to string) error {
	if from == "" {
		return nil
	}
	program, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, program, 0o700)
}

func (s scenario) run(ctx context.Context, opts harness.Options) (err error) {
	if opts.Dir, err = os.MkdirTemp(opts.PluginDir, "vault"); err != nil {
		return err
	}
	v, err := harness.Start(ctx, opts)
	if err != nil {
		return err
	}
	defer func() { v.Kill() }()
	sim := avinodetest.New(client).Start()
	defer sim.Close()
	// oauthapp takes no CA and does not send the Accept header that the
	// simulator wants.
	lenient := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept", "application/json")
		sim.ServeHTTP(w, r)
	}))
	defer lenient.Close()
	if err := setUp(ctx, v, sim, lenient.URL); err != nil {
		return err
	}
	if s.other != nil {
		return s.other(ctx, v, sim)
	}
	results, err := compare(ctx, v, s.paths)
	if err == nil {
		report(s, results)
	}
	return err
}

func connection(sim *avinodetest.Simulator, lease bool) map[string]any {
	return map[string]any{"client_id": client.ID, "client_secret": client.Secret, "auth_method": client.Method, "base_url": sim.URL, "ca_cert": sim.CACert, "lease": lease}
}

func setUp(ctx context.Context, v *harness.Vault, sim *avinodetest.Simulator, peerURL string) error {
	type write struct {
		path string
		data map[string]any
	}
	reminded := connection(sim, false)
	reminded["secret_ttl"] = "5d"
	plugins := map[string][]write{
		"noop":    nil,
		"avinode": {{"config/leased", connection(sim, true)}, {"config/unleased", connection(sim, false)}, {"config/reminded", reminded}},
	}
	if peer != "" {
		plugins["peer"] = []write{
			{"servers/sim", map[string]any{
				"provider": "custom", "client_id": client.ID, "client_secret": client.Secret,
				"provider_options": map[string]string{"token_url": peerURL + "/api/oauth/token", "auth_style": "in_params"},
			}},
			{"self/bench", map[string]any{"server": "sim"}},
		}
	}
	for name, writes := range plugins {
		if err := v.Register(ctx, name, name); err != nil {
			return err
		}
		if err := v.Mount(ctx, name, name); err != nil {
			return err
		}
		for _, w := range writes {
			if _, err := v.Logical().WriteWithContext(ctx, name+"/"+w.path, w.data); err != nil {
				return err
			}
		}
	}
	return nil
}
