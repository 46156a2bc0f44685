package backend

import (
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
)

// avinode-audit links none of the plugin, so these tests keep what it knows of the plugin true.

// reportOf says which report must list a write to each path. For a new path, decide that here,
// and then add the path to internal/auditreport/target.go.
var reportOf = map[string]string{
	"creds/a":         "access",
	"refresh/a":       "access",
	"config/a":        "changes",
	"rotate/a":        "changes",
	"webhooks/a":      "changes",
	"check/a":         "none",
	"config":          "none",
	"metrics":         "none",
	"status":          "none",
	"status/a":        "none",
	"webhooks":        "none",
	"webhooks/a/test": "none",
}

// reportsOn gives avinode-audit a request, as a server logs it that leaves out mount_point.
func reportsOn(path, operation string) (reports []string) {
	c := auditreport.NewCollector(auditreport.Query{Plugin: "avinode", Mounts: []string{"eu/charter"}})
	for _, request := range []auditlog.Request{
		{Operation: "update", Path: "sys/mounts/eu/charter"},
		{Operation: operation, Path: "eu/charter/" + path, MountType: "avinode"},
	} {
		c.Add(&auditlog.Entry{Time: time.Now(), Type: "response", Request: request})
	}
	if rows, _ := c.Access(); len(rows) > 0 {
		reports = append(reports, "access")
	}
	for _, change := range c.Changes() {
		if change.Path == "sys/mounts/eu/charter" {
			reports = append(reports, "mount")
		} else {
			reports = append(reports, "changes")
		}
	}
	return reports
}

func TestAudit_ClassifiesEachPath(t *testing.T) {
	example := strings.NewReplacer(framework.GenericNameRegex("name"), "a", "/?", "", "$", "", "^", "")
	run(t, func(r *fixture) {
		for _, p := range r.b.Paths {
			path := example.Replace(p.Pattern)
			assert.Contains(r, reportOf, path)
			operation := "read"
			if p.Operations[update] != nil {
				operation = "update"
			}
			want := []string{"mount"} // Any request shows that its mount is the plugin's.
			if report := reportOf[path]; report != "none" {
				want = append(want, report)
			}
			assert.ElementsMatch(r, want, reportsOn(path, operation), path)
		}
	})
}

func TestAudit_AllowsForTheLongestLifeOfAToken(t *testing.T) {
	assert.GreaterOrEqual(t, auditreport.LongestLife, avinode.MaxLifetime)
}
