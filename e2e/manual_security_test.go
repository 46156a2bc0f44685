package e2e

import (
	"github.com/stretchr/testify/assert"
)

func securityWalkthroughs() []walkthrough {
	return []walkthrough{searchTheAuditLog(), tokenLeak(), createdTokenLeak(), clientSecretLeak()}
}

// searchTheAuditLog has a failover between two readers of one token.
func searchTheAuditLog() walkthrough {
	var standbys []*env
	readAs := func(r *reader, node *env, name string) {
		creds, err := node.login(name, r.examplePolicy("application")).Logical().Read("avinode/creds/prod")
		r.check(err)
		r.save(r.dir, "found-token.txt", `"`+tokenOf(creds)+`"`)
	}
	listsBothReaders := func(r *reader, printed string) { r.contains(printed, "token-earlier\t", "token-later\t") }
	gatherAsAnAuditor := func(r *reader) {
		r.actAs("auditor")
		r.try(tokenRunbook, findTheLeaker)
	}
	return walkthrough{
		name: "search the audit log",
		page: "docs/security.md",
		setUp: func(r *reader) {
			r.install()
			r.preferJSON()
			r.sys("sys/mounts/avinode/tune", data{"audit_non_hmac_response_keys": "base_url"})
			readAs(r, r.env, "earlier") // Its entry has the ID hashed.
			standbys = r.growCluster()
			r.reachNodes(append(standbys, r.env)...)
		},
		sections: []section{
			{"Who was given this token, and when", []step{
				{check: func(r *reader, _ string) {
					active := r.failOverTo(standbys)
					readAs(r, active, "later")
					id := tokenID(r.token("prod"))
					assert.Contains(r, r.file(active.vault.Dir()+"/audit.log"), `"token_id":"`+id+`"`)
					assert.NotContains(r, r.auditLog(), "token-later", "the first node's log")
				}},
				{before: gatherAsAnAuditor, check: listsBothReaders},
			}},
			{"Searching from a namespace", []step{
				{check: func(r *reader, printed string) {
					assert.Contains(r, r.auditLog(), `"token_id":"`+printed+`"`)
					r.placeholders["THE_HASH"] = printed
				}},
				{before: func(r *reader) { r.actAs("prometheus") }, check: listsBothReaders}, // It may not ask for a hash.
			}},
			{"Making applications read again", []step{{notRun: "it needs a Kubernetes cluster"}}},
			{"Advisories and provenance", []step{{notRun: "it needs a release on GitHub"}}},
		},
	}
}
