package e2e

import (
	"github.com/stretchr/testify/assert"
)

// The first run must tell apart what Avinode may do, so a block runs once for each answer.
func firstRunWalkthroughs() []walkthrough {
	return []walkthrough{{
		name: "a first run",
		page: "docs/first-run.md",
		setUp: func(r *reader) {
			r.install()
			r.configure("sandbox", nil)
			r.placeholders["sleep 60"] = "" // The simulator ends a token at once, or never.
		},
		sections: []section{
			{"A first run against Avinode", []step{{check: func(r *reader, printed string) {
				assert.Regexp(r, `\bok\W+true`, printed)
				assert.Contains(r, printed, r.sim.URL)
			}}}},
			{"1. Does a new token end the old one?", []step{{check: (*reader).checkEachAnswerOnTokens}}},
			{"2. Does a new secret end the old one?", []step{{before: (*reader).makeNewSecret, check: (*reader).checkEachAnswerOnSecrets}}},
			{"3. Is our `client_secret_jwt` assertion accepted?", []step{{
				before: func(r *reader) { r.makeSecret("jwt-secret.txt", "Jw7Tq2Ln5Vb8Xc1Zm4", "client_secret_jwt") },
				check: func(r *reader, _ string) {
					r.contains(r.write("check/sandbox", nil).Data["token_detail"], "got token", "by client_secret_jwt")
					r.sim.AddClient(client) // for the checks that end every walkthrough
					r.write("check/prod", nil)
				},
			}}},
		},
	}}
}

func (r *reader) checkEachAnswerOnTokens(printed string) {
	const start = "before: HTTP 200 []\ntoken request: ok\n"
	assert.Equal(r, start+"after: HTTP 200 []", printed, "old tokens last")

	r.sim.ReuseTokens(true)
	assert.Equal(r, start+"the token is the same\nafter: HTTP 200 []", r.run(r.lastBlock), "tokens are reused")
	r.sim.ReuseTokens(false)

	r.sim.EndOldTokens(true)
	assert.Equal(r, start+`after: HTTP 401 ["The Authorization header is not valid"]`, r.run(r.lastBlock), "old tokens end")
}

func (r *reader) checkEachAnswerOnSecrets(printed string) {
	assert.Contains(r, printed, "old secret: got token", "old secrets last")

	r.sim.EndOldSecrets(true)
	r.makeSecret("new-secret.txt", "Th1Rd3Sc5Rt7Kk9Pp", client.Method)
	assert.Contains(r, r.run(r.lastBlock), "old secret: Avinode refused the credentials", "old secrets end")
	assert.Equal(r, "ok", r.read("status/sandbox").Data["state"], "after the rotation")
}
