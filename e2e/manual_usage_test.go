package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func usageWalkthroughs() []walkthrough {
	return []walkthrough{useTokens(), rotateAndMonitor(), troubleshoot(), readTheReference(), measure(), contribute()}
}

// printedJSON is a response that the block printed, as VAULT_FORMAT=json has it do.
func (r *reader) printedJSON(printed string) *api.Secret {
	var response api.Secret
	r.check(json.Unmarshal([]byte(printed), &response))
	return &response
}

func useTokens() walkthrough {
	return walkthrough{
		name: "use tokens",
		page: "docs/agent.md",
		setUp: func(r *reader) {
			r.install()
			r.actAs("application")
			r.preferJSON()
		},
		sections: []section{
			{"When to read again", []step{
				{check: func(r *reader, printed string) { assert.Equal(r, 60, r.printedJSON(printed).LeaseDuration) }},
				{
					before: func(r *reader) {
						r.write("config/prod", data{"token_ttl": "10m"})
						r.write("check/prod", nil) // The token is now too short for the job.
						r.write("config/prod", data{"token_ttl": "30m"})
					},
					check: func(r *reader, printed string) {
						expiry := r.sim.Expiry(tokenOf(r.printedJSON(printed)))
						assert.Greater(r, time.Until(expiry), 15*time.Minute)
					},
				},
			}},
			{"Vault Agent", []step{{
				before: func(r *reader) {
					r.newAgent("app", r.dir+"/examples/agent").start()
					r.run("cd examples/agent")
				},
				check: func(r *reader, printed string) { assert.Contains(r, printed, `"icao":"KJFK"`) },
			}}},
			{"From code", []step{{
				before: func(r *reader) {
					r.placeholders["THE_TOKEN_ID"] = tokenID(r.token("prod"))
					r.sim.RevokeTokens()
				},
				check: func(r *reader, printed string) { r.accepted(tokenOf(r.printedJSON(printed))) },
			}}},
		},
	}
}

// inbox is a webhook receiver that keeps each request, by the last part of its path.
type inbox struct {
	mu       sync.Mutex
	requests map[string]string
}

func (r *reader) newInbox() *inbox {
	in := &inbox{requests: map[string]string{}}
	server := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		in.mu.Lock()
		defer in.mu.Unlock()
		name := strings.TrimPrefix(req.URL.Path, "/"+urlMarker+"/")
		in.requests[name] += req.Header.Get("Authorization") + " " + string(body) + "\n"
	}))
	r.Cleanup(server.Close)
	for _, name := range []string{"slack", "chat", "pager"} {
		r.save(r.dir, name+"-url.txt", server.URL+"/"+urlMarker+"/"+name+"\n")
	}
	r.save(r.dir, "pager-authorization.txt", receiverAuthorization+"\n")
	r.placeholders["-url.txt"] = "-url.txt ca_cert=@ca.pem"
	return in
}

func (in *inbox) received(name string) string {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.requests[name]
}

func rotateAndMonitor() walkthrough {
	var in *inbox
	return walkthrough{
		name: "rotate and monitor",
		page: "docs/rotation.md",
		setUp: func(r *reader) {
			r.install()
			r.configure("eu-charter", nil)
			in = r.newInbox()
			r.actAs("operator")
		},
		sections: []section{
			{"Rotation and monitoring", []step{{check: (*reader).checkExpiryRecorded}}},
			{"Rotate", []step{{before: (*reader).makeNewSecret, check: (*reader).checkRotated}}},
			{"Webhooks", []step{
				{check: func(r *reader, printed string) {
					r.contains(in.received("slack"), "Test of webhook", `"blocks"`)
					assert.Regexp(r, `delivered\W+1`, printed)
				}},
				{check: func(r *reader, _ string) {
					r.write("webhooks/pager/test", nil)
					r.contains(in.received("pager"), receiverAuthorization+" {")
				}},
			}},
			{"Several teams", []step{{check: func(r *reader, _ string) {
				r.write("config/prod", data{"remind_before": "100d"})
				r.write("config/eu-charter", data{"secret_ttl": "5d"})
				r.eventually(10*time.Second, "the team's reminder", func() bool { return strings.Contains(in.received("chat"), "eu-charter") })
				assert.Contains(r, in.received("chat"), "Charter desk")
				assert.NotContains(r, in.received("chat"), "prod")
				assert.Zero(r, r.number(r.read("webhooks/europe"), "pending"))
				r.write("config/prod", data{"remind_before": ""})
			}}}},
			{"Status and check", []step{
				{check: func(r *reader, printed string) {
					r.contains(printed, "eu-charter", "time_left", "due_soon", "Charter desk")
				}},
				{check: func(r *reader, printed string) { assert.Regexp(r, `needs_attention\W+eu-charter\W*\]`, printed) }},
				{check: func(r *reader, printed string) { r.contains(printed, tokenID(r.token("prod")), r.expiry) }},
				{
					before: func(r *reader) { r.sim.SetAPIFault(avinodetest.Down()) },
					check: func(r *reader, printed string) {
						assert.Regexp(r, `\btoken\W+ok`, printed)
						assert.Regexp(r, `\bapi\W+failed`, printed)
						r.sim.SetAPIFault(nil)
					},
				},
			}},
			{"Metrics", []step{{
				before: func(r *reader) { r.actAs("prometheus") },
				check: func(r *reader, printed string) {
					assert.Contains(r, printed, `avinode_connection_state{connection="prod",state="ok"} 1`)
				},
			}}},
		},
	}
}

func troubleshoot() walkthrough {
	return walkthrough{
		name:  "troubleshoot",
		page:  "docs/troubleshooting.md",
		setUp: (*reader).install,
		sections: []section{
			{"Troubleshooting", []step{{
				before: func(r *reader) { r.sim.SetFault(avinodetest.Down()) },
				check:  func(r *reader, printed string) { assert.Contains(r, printed, "Avinode had a server error") },
			}}},
			{"The report for Avinode's support", []step{{check: func(r *reader, printed string) {
				r.contains(printed, "time: 20", r.sim.URL+"/oauth/token", "HTTP status: 500", "Internal error", "client_secret=[redacted]")
				r.sim.SetFault(nil)
			}}}},
			{"A firewall drops the TLS handshake", []step{{
				before: func(r *reader) {
					r.configure("walled", data{"base_url": r.startFirewall(), "verify_connection": false})
					require.Contains(r, r.write("check/walled", nil).Data["tls_detail"], "Avinode did not answer")
				},
				check: func(r *reader, _ string) { assert.Equal(r, true, r.write("check/walled", nil).Data["ok"]) },
			}}},
		},
	}
}

// startFirewall returns an address of the simulator at which a ClientHello that
// does not fit in one packet gets no answer.
func (r *reader) startFirewall() string {
	simulator, err := url.Parse(r.sim.URL)
	r.check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	r.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go passSmallHello(conn, simulator.Host)
		}
	}()
	return fmt.Sprintf("https://%s/api", listener.Addr())
}

func passSmallHello(conn net.Conn, address string) {
	defer conn.Close()
	const packetSize = 1400
	header := make([]byte, 5) // of a TLS record, ending in its length
	if _, err := io.ReadFull(conn, header); err != nil {
		return
	}
	if length := int(header[3])<<8 | int(header[4]); length > packetSize {
		_, _ = io.Copy(io.Discard, conn)
		return
	}
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	_, _ = server.Write(header)
	go func() { _, _ = io.Copy(server, conn) }()
	_, _ = io.Copy(conn, server)
}

func readTheReference() walkthrough {
	return walkthrough{
		name:  "read the reference",
		page:  "docs/api.md",
		setUp: (*reader).install,
		sections: []section{{"API reference", []step{{
			check: func(r *reader, printed string) { r.contains(printed, "auth_method", "The OAuth client ID") },
		}}}},
	}
}

func measure() walkthrough {
	return walkthrough{
		name: "measure",
		page: "docs/performance.md",
		sections: []section{
			{"Performance", []step{{notRun: "it takes minutes, and needs a peer's binary and an idle machine"}}},
			{"Reading audit logs", []step{{notRun: "it takes minutes, and needs an idle machine"}}},
		},
	}
}

func contribute() walkthrough {
	return walkthrough{
		name:  "contribute",
		page:  "CONTRIBUTING.md",
		setUp: (*reader).install,
		sections: []section{
			{"Running the tests", []step{
				{notRun: "it starts these tests"},
				{check: func(r *reader, printed string) {
					assert.Contains(r, printed, "--- PASS: TestCreds_LeaseAndTTL/a_new_token")
					assert.Equal(r, 1, strings.Count(printed, "--- PASS: TestCreds_LeaseAndTTL/"), "cases run")
				}},
			}},
			{"Debugging", []step{{notRun: "it is interactive, and compiles every package once more"}}},
			{"Adding a field to `config/`", []step{{
				before: func(r *reader) { r.save(r.dir, "docs/api.md", r.file("../docs/api.md")+"out of date") },
				check:  func(r *reader, _ string) { assert.Equal(r, r.file("../docs/api.md"), r.file(r.dir+"/docs/api.md")) },
			}}},
		},
	}
}
