package backend

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A read that is edited and written back must do what the edits alone would do, however
// often it is sent. Each combination of a start, an edit and a tool is tried on
// connection a, and the edit alone on its twin.

type namedFields struct {
	name   string
	fields data
}

var startingSettings = []namedFields{
	{"no expiry", nil},
	{"a date", data{"secret_expires_at": "2000-04-01T00:00:00Z"}},
	{"a secret_ttl", data{"secret_ttl": "80d"}},
	{"months and a min_ttl", data{"secret_ttl": "3 months", "min_ttl": 120}},
}

var singleEdits = []namedFields{
	{"description", data{"description": "desk"}},
	{"longer token_ttl", data{"token_ttl": 3600}},
	{"shorter token_ttl", data{"token_ttl": 300}},
	{"min_ttl", data{"min_ttl": 200}},
	{"secret_ttl in seconds", data{"secret_ttl": 60 * daySeconds}},
	{"secret_ttl in days", data{"secret_ttl": "60d"}},
	{"earlier expiry", data{"secret_expires_at": "2000-02-15T00:00:00Z"}},
	{"later expiry", data{"secret_expires_at": "2000-09-01"}},
	{"secret_created_at", data{"secret_created_at": "2000-01-05T00:00:00Z"}},
	{"new secret", data{"client_secret": otherSecret}},
	{"production", data{"environment": "production", "client_secret": testSecret}},
	{"base_url", data{"base_url": testURL, "client_secret": testSecret}},
}

// editingTool is a way to write a read back.
type editingTool struct {
	name       string
	readsAgain bool // before each write; otherwise it sends a saved file
	omits      func(field string, value any) bool
}

func omitsNothing(string, any) bool { return false }

func omitsEmpties(_ string, value any) bool { return value == "" }

func omitsReadOnly(field string, _ any) bool { return field == "rotate_by" || field == "api_token_set" }

var editingTools = []editingTool{
	{"a saved file", false, omitsNothing},
	{"a saved file less empties", false, omitsEmpties},
	{"a saved file less read-only fields", false, omitsReadOnly},
	{"a new read", true, omitsNothing},
	{"a new read less empties", true, omitsEmpties},
	{"a new read less read-only fields", true, omitsReadOnly},
}

func TestRepeatedWrite_DoesWhatItsEditsAloneWouldDo(t *testing.T) {
	t.Parallel()
	for _, start := range startingSettings {
		for _, edit := range editsAndPairs() {
			for _, tool := range editingTools {
				t.Run(strings.Join([]string{tool.name, start.name, edit.name}, "/"), func(t *testing.T) {
					run(t, func(r *fixture) { r.compareWithTwin(start.fields, edit.fields, tool) })
				})
			}
		}
	}
}

func editsAndPairs() []namedFields {
	var all []namedFields
	for i, first := range singleEdits {
		all = append(all, first)
		for _, second := range singleEdits[i+1:] {
			both := maps.Clone(first.fields)
			maps.Copy(both, second.fields)
			givesTwoExpiries := both["secret_ttl"] != nil && both["secret_expires_at"] != nil
			if !givesTwoExpiries {
				all = append(all, namedFields{first.name + " and " + second.name, both})
			}
		}
	}
	return all
}

func unverified(fields data) data {
	body := data{"verify_connection": false}
	maps.Copy(body, fields)
	return body
}

func (r *fixture) compareWithTwin(start, edit data, tool editingTool) {
	settings := unverified(start)
	settings["base_url"] = ""
	r.configure("a", settings)
	r.configure("twin", settings)
	time.Sleep(10 * oneDay)
	r.write("config/twin", unverified(edit))
	want := r.read("config/twin").data

	var body data
	got := r.read("config/a").data
	for i := 1; i <= 4; i++ {
		if body == nil || tool.readsAgain {
			body = maps.Clone(got)
			maps.DeleteFunc(body, tool.omits)
			maps.Copy(body, unverified(edit))
			body = viaJSON(body)
		}
		r.write("config/a", body)
		got = r.read("config/a").data
		// A saved min_ttl cannot be told from one that was asked for, so either is right.
		if !tool.readsAgain && got["min_ttl"] == body["min_ttl"] {
			got["min_ttl"] = want["min_ttl"]
		}
		require.Equal(r, want, got, "after write %d", i)
		time.Sleep(time.Hour)
	}
}
