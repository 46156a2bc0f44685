package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// flood has one caller read in a loop for a minute, and shows what that leaves
// in Vault.
func flood(ctx context.Context, v *harness.Vault, _ *avinodetest.Simulator) error {
	const path, steps, step = "avinode/creds/leased", 6, 10 * time.Second
	reqs, err := requests(ctx, v, path, 1)
	if err != nil {
		return err
	}
	fmt.Printf("\n%-24s %8s %7s %7s\n", "One caller in a loop", "reads/s", "leases", "RSS MiB")
	for i := range steps {
		r, err := measure(http.DefaultTransport, reqs, 1, step)
		if err != nil {
			return err
		}
		leases, err := v.Logical().ListWithContext(ctx, "sys/leases/lookup/"+path)
		if err != nil {
			return err
		}
		kib, err := v.ResidentKiB()
		if err != nil {
			return err
		}
		fmt.Printf("%-24s %8.0f %7d %7d\n", fmt.Sprint("after ", time.Duration(i+1)*step), r.perSecond, len(leases.Data["keys"].([]any)), kib>>10)
	}
	return nil
}

const many = 10_000

// manyConnections shows the plugin's resident memory with 10,000 connections, each
// with a token and a CA, and times the first read of metrics after a restart.
func manyConnections(ctx context.Context, v *harness.Vault, sim *avinodetest.Simulator) error {
	for _, other := range []string{"noop", "peer"} { // The plugin is then Vault's one child.
		if err := v.Sys().UnmountWithContext(ctx, other); err != nil {
			return err
		}
	}
	fmt.Printf("\n%-44s %7s %7s\n", fmt.Sprint(many, " connections, on Raft"), "seconds", "RSS MiB")
	write := func(name string) error {
		_, err := v.Logical().WriteWithContext(ctx, "avinode/config/"+name, connection(sim, false))
		return err
	}
	read := func(name string) error {
		_, err := v.Logical().ReadWithContext(ctx, "avinode/creds/"+name)
		return err
	}
	scrape := func() error {
		text, err := v.Metrics(ctx, "avinode")
		if err == nil && bytes.Count(text, []byte(`state="ok"`)) < many {
			return errors.New("the scrape lacks connections")
		}
		return err
	}
	restart := func() error {
		v.Stop()
		return v.Restart(ctx)
	}
	type step struct {
		title string // empty for one that is not reported
		do    func() error
	}
	steps := []step{{"", func() error { return forEach(write) }}}
	for range 3 {
		steps = append(steps,
			step{"", restart},
			step{"none loaded", func() error { return read("unleased") }},
			step{"each read once", func() error { return forEach(read) }},
			step{"then scraped", scrape},
			step{"", restart},
			step{"first scrape after a restart", scrape},
		)
	}
	for _, s := range steps {
		start := time.Now()
		if err := s.do(); err != nil {
			return err
		}
		if s.title == "" {
			continue
		}
		took := time.Since(start)
		kib, err := pluginKiB(v)
		if err != nil {
			return err
		}
		fmt.Printf("%-44s %7.1f %7d\n", s.title, took.Seconds(), kib>>10)
	}
	return nil
}

// forEach calls do with the name of each of the many connections.
func forEach(do func(name string) error) error {
	var errs [connections]error
	var wg sync.WaitGroup
	for worker := range connections {
		wg.Go(func() {
			for i := worker; i < many && errs[worker] == nil; i += connections {
				errs[worker] = do(fmt.Sprint("c", i))
			}
		})
	}
	wg.Wait()
	return errors.Join(errs[:]...)
}

func pluginKiB(v *harness.Vault) (int, error) {
	pids, err := v.Children()
	if err != nil {
		return 0, err
	}
	if len(pids) != 1 {
		return 0, fmt.Errorf("there are %d plugin processes", len(pids))
	}
	return harness.ResidentKiB(pids[0])
}
