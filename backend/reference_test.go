package backend

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

var updateDocs = flag.Bool("update", false, "rewrite the generated part of docs/api.md")

// The reference is made from the schema, and its examples from real responses.
func TestAPIReference_IsUpToDate(t *testing.T) {
	const file = "../docs/api.md"
	const marker = "<!-- Generated from the schema by: go test ./backend -run APIReference -update -->\n"
	run(t, func(r *fixture) {
		current, err := os.ReadFile(file)
		r.check(err)
		head, _, _ := strings.Cut(string(current), marker)
		want := head + marker
		examples := r.runExamples()
		for _, path := range r.b.Paths {
			want += describe(path) + examples[path]
		}
		if *updateDocs {
			r.check(os.WriteFile(file, []byte(want), 0o600))
			return
		}
		assert.Equal(r, want, string(current), "%s is out of date; run this test with -update", file)
	})
}

// verbs are the HTTP methods with which Vault's API asks for each operation.
var verbs = []struct {
	op   logical.Operation
	verb string
}{
	{logical.ReadOperation, "GET"},
	{logical.ListOperation, "LIST"},
	{logical.UpdateOperation, "POST"},
	{logical.PatchOperation, "PATCH"},
	{logical.DeleteOperation, "DELETE"},
}

// seeAlso links to where the manual defines a path's limits and behaviour.
var seeAlso = map[string]string{
	"creds/<name>":         "[when to read again](agent.md#when-to-read-again) and [the limit on leases](performance.md#when-to-choose-leasefalse)",
	"refresh/<name>":       "[the throttle](failures.md#forced-refreshes)",
	"status/<name>":        "[a connection's state](failures.md#a-connections-state)",
	"check/<name>":         "[cooldowns](failures.md#cooldowns-that-avinode-asks-for)",
	"metrics":              "[the list of metrics](rotation.md#metrics)",
	"webhooks/<name>":      "[formats](rotation.md#webhooks) and [retries](rotation.md#delivery)",
	"webhooks/<name>/test": "[timeouts](rotation.md#delivery)",
}

// runExamples follows a connection through its life, and returns each request and
// its response as text, by path.
func (r *fixture) runExamples() map[*framework.Path]string {
	time.Sleep(time.Until(time.Date(2027, 3, 2, 12, 0, 0, 0, time.UTC)))
	tokens := 0
	r.sim.SetFault(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		tokens++
		fmt.Fprintf(w, `{"access_token":"EXAMPLE_TOKEN_%d","expires_in":1800}`, tokens)
	}))
	r.sim.SetAPIFault(avinodetest.Respond(http.StatusOK, "{}"))
	examples := map[*framework.Path]string{}
	example := func(op logical.Operation, path string, body data) reply {
		got := r.ok(op, path, body)
		examples[r.b.Route(path)] += formatExample(op, path, body, got)
		return got
	}

	example(update, "config/prod", data{
		"client_id": "EXAMPLE_ID", "client_secret": "EXAMPLE_SECRET", "auth_method": "client_secret_post",
		"api_token": "EXAMPLE_API_TOKEN", "secret_expires_at": "2027-09-01", "base_url": "https://avinode.example/api",
	})
	example(logical.ReadOperation, "config/prod", nil)
	creds := example(logical.ReadOperation, "creds/prod", nil)
	example(update, "refresh/prod", data{"token_id": creds.text("token_id")})
	example(logical.ReadOperation, "status/prod", nil)
	example(update, "check/prod", nil)
	example(update, "rotate/prod", data{"client_secret": "NEW_EXAMPLE_SECRET", "secret_expires_at": "2027-12-01"})
	example(update, "webhooks/team", data{"url": "https://hook.test/EXAMPLE", "format": "slack", "connections": "prod"})
	return examples
}

func formatExample(op logical.Operation, path string, body data, got reply) string {
	request := verbOf(op) + " /v1/avinode/" + path
	if body != nil {
		request += "\n\n" + indented(body)
	}
	text := "\n```http\n" + request + "\n```\n"
	response := data{}
	if got.data != nil {
		response["data"] = got.data
	}
	if got.lease != nil {
		response["lease_duration"] = got.lease.TTL.Seconds()
		response["renewable"] = got.lease.Renewable
	}
	if got.warnings != "" {
		response["warnings"] = strings.Split(got.warnings, "\n")
	}
	if len(response) == 0 {
		return text + "\nThe response is a 204, or a 200 if there are warnings.\n"
	}
	return text + "\n```json\n" + indented(response) + "\n```\n"
}

func verbOf(op logical.Operation) string {
	for _, v := range verbs {
		if v.op == op {
			return v.verb
		}
	}
	return ""
}

func indented(body data) string {
	text, _ := json.MarshalIndent(body, "", "  ")
	return string(text)
}

func describe(path *framework.Path) string {
	title := strings.NewReplacer(framework.GenericNameRegex("name"), "<name>", "/?", "", "$", "", "^", "").Replace(path.Pattern)
	help := strings.ReplaceAll(strings.TrimSpace(path.HelpDescription), "<name>", `\<name\>`)
	text := fmt.Sprintf("\n## `%s`\n\n%s\n", title, help)
	if links := seeAlso[title]; links != "" {
		text += "\nSee also " + links + ".\n"
	}
	text += "\n| Method | Does |\n| --- | --- |\n"
	for _, v := range verbs {
		if op := path.Operations[v.op]; op != nil {
			text += fmt.Sprintf("| `%s` | %s |\n", v.verb, op.Properties().Summary)
		}
	}

	in := maps.Clone(path.Fields)
	out := responseFields(path)
	delete(in, "name")
	if title == "refresh/<name>" {
		out = nil // Its help points to creds/.
	}
	rows := ""
	for _, name := range slices.Sorted(maps.Keys(in)) {
		rows += row(name, in[name], map[bool]string{true: "both", false: "in"}[out[name] != nil])
	}
	for _, name := range slices.Sorted(maps.Keys(out)) {
		if in[name] == nil {
			rows += row(name, out[name], "out")
		}
	}
	if rows == "" {
		return text
	}
	return text + "\n| Field | Type | In or out | Meaning |\n| --- | --- | --- | --- |\n" + rows
}

func row(name string, f *framework.FieldSchema, direction string) string {
	kind := strings.NewReplacer("duration (sec)", "duration", "int64", "int", "slice", "list").Replace(f.Type.String())
	meaning := f.Description
	if seconds, isDuration := f.Default.(int64); isDuration {
		meaning += fmt.Sprintf(" Default `%s`.", inLargestUnit(seconds))
	} else if f.Default != nil {
		meaning += fmt.Sprintf(" Default `%v`.", f.Default)
	}
	return fmt.Sprintf("| `%s` | %s | %s | %s |\n", name, kind, direction, meaning)
}

func inLargestUnit(seconds int64) string {
	switch {
	case seconds%daySeconds == 0:
		return fmt.Sprint(seconds/daySeconds, "d")
	case seconds%60 == 0:
		return fmt.Sprint(seconds/60, "m")
	}
	return fmt.Sprint(seconds, "s")
}

func TestAPIReference_RoundsNoDefault(t *testing.T) {
	for want, seconds := range map[string]int64{"30s": 30, "90s": 90, "30m": 1800, "14d": 14 * daySeconds} {
		t.Run(want, func(t *testing.T) {
			assert.Contains(t, row("a", withDefault(durationField(""), seconds), "in"), "Default `"+want+"`.")
		})
	}
}
