package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func securityWalkthroughs() []walkthrough {
	provenance := walkthrough{
		name:     "check an archive",
		page:     "docs/security.md",
		sections: []section{{"Advisories and provenance", []step{{notRun: "it needs a release on GitHub"}}}},
	}
	return []walkthrough{provenance, enableAuditing(), reviewAccess(), reviewEachMonth(), tokenLeak(), clientSecretLeak(), leakOfCreatedTokens(), leakOfAnOrphanBatchToken(), leakOfAVaultToken()}
}

const (
	auditPage       = "docs/audit.md"
	quarterlyReview = "A quarterly review"
)

// reviewThisQuarter has the page's quarter take in today.
func (r *reader) reviewThisQuarter() {
	r.run("TMPDIR=" + r.TempDir())
	r.placeholders["2027-01-01"] = time.Now().AddDate(0, 0, -2).Format(time.DateOnly)
	r.placeholders["2027-04-01"] = time.Now().AddDate(0, 0, 2).Format(time.DateOnly)
	r.placeholders["-max-silence=1h"] = "-max-silence=40d" // The server has only just started.
}

// enableAuditing starts from a Vault whose auditing has been switched off, which a review must show.
func enableAuditing() walkthrough {
	return walkthrough{
		name: "enable auditing",
		page: auditPage,
		setUp: func(r *reader) {
			r.install()
			r.check(r.vault.Sys().DisableAudit("file"))
			r.token("prod")
			r.placeholders["/var/log/vault"] = r.vault.Dir()
		},
		sections: []section{{"Auditing access", []step{{check: func(r *reader, _ string) {
			r.token("prod")
			printed := r.tryBlock("bin/avinode-audit access /var/log/vault/audit.log || echo exit $?\n")
			assert.Equal(r, []string{"root 1 root"}, columns(printed, "NAME", "READS", "GRANTED_BY"))
			r.contains(printed, `the caller "root" at 127.0.0.1 switched auditing off`, "exit 2")
		}}}}},
	}
}

// reviewEachMonth has a date that says that it is the second of next month.
func reviewEachMonth() walkthrough {
	const heading = "A monthly run"
	now := time.Now().UTC()
	start := now.AddDate(0, 0, 1-now.Day())
	return walkthrough{
		name: "review each month",
		page: auditPage,
		needs: func(t *testing.T) {
			if exec.Command("date", "-d", "today").Run() != nil {
				lacking(t, "install GNU date to run this test")
			}
		},
		setUp: func(r *reader) {
			r.install()
			r.token("prod")
			date := fmt.Sprintf("#!/bin/sh\nexec %s -d %s \"$@\"", tool(r.T, "date"), start.AddDate(0, 1, 1).Format(time.DateOnly))
			r.check(os.Chmod(r.save(r.shell, "date", date), 0o700))
			r.placeholders["THE_LOGS"] = r.vault.Dir() + "/audit.log"
			r.placeholders["-max-silence=1h"] = "-max-silence=1s"
			r.contains(r.tryBlock(r.page.blocks[heading][0]+"echo exit $?\n"), "access.csv is not known to be complete", "longer than -max-silence", "exit 1")
			r.reviewThisQuarter()
		},
		sections: []section{{heading, []step{{check: func(r *reader, printed string) {
			assert.Empty(r, printed)
			month := r.dir + "/" + start.Format(time.DateOnly)
			assert.Contains(r, r.file(month+"-access.csv"), "avinode/,prod,root,")
			assert.Contains(r, r.file(month+"-changes.txt"), "Entries before "+start.Format(time.DateOnly))
		}}}}},
	}
}

// reviewAccess has a failover between two readers of one token, whose ID the log hides at first.
func reviewAccess() walkthrough {
	var active *env
	readAs := func(r *reader, node *env, name string) {
		creds, err := node.login(name, r.examplePolicy("application")).Logical().Read("avinode/creds/prod")
		r.check(err)
		r.saveHere("found-token.txt", `"`+tokenOf(creds)+`"`)
	}
	holders := func(want ...string) func(*reader, string) {
		return func(r *reader, printed string) { assert.Equal(r, want, columns(printed, "NAME", "READS", "UNCERTAIN")) }
	}
	return walkthrough{
		name: "review access",
		page: auditPage,
		setUp: func(r *reader) {
			r.install()
			r.preferJSON()
			r.reviewThisQuarter()
			r.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "base_url"})
			readAs(r, r.env, "earlier")
			standbys := r.growCluster()
			r.reachNodes(append(standbys, r.env)...)
			active = r.failOverTo(standbys)
			readAs(r, active, "later")
			r.placeholders["THE_CALLER"] = "token-later"
		},
		sections: []section{
			{quarterlyReview, []step{
				{check: func(r *reader, _ string) {
					assert.NotContains(r, r.auditLog(), "token-later", "the first node's log")
					assert.Contains(r, r.run(`grep -rh display_name "$logs"`), "token-later")
				}},
				{check: holders("token-earlier 1 0", "token-later 1 0")},
				{check: func(r *reader, printed string) {
					want := []string{"sys/mounts/avinode ok", "avinode/config/prod ok", "sys/mounts/avinode/tune ok"}
					assert.Equal(r, want, columns(printed, "PATH", "OUTCOME"))
				}},
				{check: func(r *reader, printed string) { assert.Contains(r, listedTokens(printed)[0]["Creator"], "root") }},
				{check: func(r *reader, _ string) {
					assert.Contains(r, r.file(r.dir+"/access.csv"), "avinode/,prod,token-later,")
					assert.Contains(r, r.file(r.dir+"/changes.csv"), "avinode/config/prod,create,ok,root")
					r.contains(r.file(r.dir+"/access.txt"), "The longest silences", "This is avinode-audit "+version)
				}},
				{check: func(r *reader, _ string) { assert.NoDirExists(r, r.run(`echo "$logs"`)) }},
			}},
			{"Who had this token", []step{
				{
					before: func(r *reader) {
						r.try(quarterlyReview, 0)
						r.contains(r.try("Who had this token", 1), "token-earlier", "token-later", "may be incomplete", "-token-hash")
					},
					check: func(r *reader, _ string) {
						readAs(r, active, "tuned")
						id := fmt.Sprint(active.read("status/prod").Data["token_id"])
						assert.Contains(r, r.file(active.vault.Dir()+"/audit.log"), `"token_id":"`+id+`"`)
						r.try(quarterlyReview, 0)
					},
				},
				{check: holders("token-earlier 1 1", "token-later 1 1", "token-tuned 1 0")},
				{before: func(r *reader) { r.actAs("auditor") }, check: holders("token-earlier 1 0", "token-later 1 0", "token-tuned 1 0")},
			}},
		},
	}
}
