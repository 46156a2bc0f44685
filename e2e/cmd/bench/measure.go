package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

const connections = 16

type round struct{ perSecond, p50, p99 float64 }

// compare reverses the order every round, so that drift, such as leases piling
// up, falls on all paths alike. The first round only warms up.
func compare(ctx context.Context, v *harness.Vault, paths []string) (map[string][]round, error) {
	transport := &http.Transport{MaxIdleConnsPerHost: connections, DisableCompression: true}
	defer transport.CloseIdleConnections()
	results, order := map[string][]round{}, slices.Clone(paths)
	for i := range *rounds + 1 {
		for _, path := range order {
			// New Vault tokens, and enough that none reaches the limit on leases.
			reqs, err := requests(ctx, v, path, 4*connections)
			if err != nil {
				return nil, err
			}
			r, err := measure(transport, reqs, connections, *length)
			if err != nil {
				return nil, err
			}
			if i > 0 {
				results[path] = append(results[path], r)
			}
		}
		slices.Reverse(order)
	}
	return results, nil
}

// requests returns n reads of path, each with a Vault token of its own.
func requests(ctx context.Context, v *harness.Vault, path string, n int) (reqs []*http.Request, _ error) {
	for range n {
		login, err := v.Auth().Token().CreateWithContext(ctx, &api.TokenCreateRequest{})
		if err != nil {
			return nil, err
		}
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, v.Address()+"/v1/"+path, nil)
		if err != nil {
			return nil, err
		}
		req.Header.Set("X-Vault-Token", login.Auth.ClientToken)
		reqs = append(reqs, req)
	}
	return reqs, nil
}

func measure(transport http.RoundTripper, reqs []*http.Request, readers int, length time.Duration) (round, error) {
	var (
		millis [connections][]float64
		errs   [connections]error
		wg     sync.WaitGroup
	)
	start := time.Now()
	for i := range readers {
		wg.Go(func() {
			for n := i; errs[i] == nil && time.Since(start) < length; n += readers {
				sent := time.Now()
				errs[i] = read(transport, reqs[n%len(reqs)])
				millis[i] = append(millis[i], time.Since(sent).Seconds()*1000)
			}
		})
	}
	wg.Wait()
	elapsed, all := time.Since(start), slices.Concat(millis[:]...)
	return round{float64(len(all)) / elapsed.Seconds(), quantile(all, .5), quantile(all, .99)}, errors.Join(errs[:]...)
}

func read(transport http.RoundTripper, req *http.Request) error {
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && !bytes.Contains(body, []byte(`"access_token"`)) {
		return fmt.Errorf("%s: %s: %s", req.URL, resp.Status, body)
	}
	return err
}

func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	at := q * float64(len(values)-1)
	below, above := values[int(at)], values[min(int(at)+1, len(values)-1)]
	return below + (above-below)*(at-float64(int(at)))
}

func report(s scenario, results map[string][]round) {
	fmt.Printf("\n%-24s %8s %7s %7s   ratio to the first row (range)\n", s.title, "reads/s", "p50 ms", "p99 ms")
	ratios := func(path, base string) string {
		var all []float64
		for i, r := range results[path] {
			all = append(all, r.perSecond/results[base][i].perSecond)
		}
		return fmt.Sprintf("%.2f (%.2f to %.2f)", quantile(all, .5), slices.Min(all), slices.Max(all))
	}
	for _, path := range s.paths {
		var rate, p50, p99 []float64
		for _, r := range results[path] {
			rate, p50, p99 = append(rate, r.perSecond), append(p50, r.p50), append(p99, r.p99)
		}
		fmt.Printf("%-24s %8.0f %7.2f %7.2f   %s\n", path, quantile(rate, .5), quantile(p50, .5), quantile(p99, .5), ratios(path, s.paths[0]))
	}
	if results["peer/self/bench"] != nil {
		fmt.Println("avinode to peer:", ratios("avinode/creds/unleased", "peer/self/bench"))
	}
}
