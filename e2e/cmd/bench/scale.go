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

// firstScrape times the first read of metrics after Vault restarts with 10,000
// connections, each with a token and a CA.
func firstScrape(ctx context.Context, v *harness.Vault, sim *avinodetest.Simulator) error {
	const n = 10_000
	var errs [connections]error
	var wg sync.WaitGroup
	for i := range connections {
		wg.Go(func() {
			for name := i; name < n && errs[i] == nil; name += connections {
				_, errs[i] = v.Logical().WriteWithContext(ctx, fmt.Sprint("avinode/config/c", name), connection(sim, true))
			}
		})
	}
	wg.Wait()
	err := errors.Join(errs[:]...)
	fmt.Printf("\nFirst scrape of %d connections after a restart, on Raft:", n)
	for range 3 {
		if v.Stop(); err != nil {
			return err
		}
		if err := v.Restart(ctx); err != nil {
			return err
		}
		start := time.Now()
		var text []byte
		if text, err = v.Metrics(ctx, "avinode"); err == nil && bytes.Count(text, []byte(`state="ok"`)) < n {
			err = errors.New("the scrape lacks connections")
		}
		fmt.Printf(" %.1f s", time.Since(start).Seconds())
	}
	fmt.Println()
	return err
}
