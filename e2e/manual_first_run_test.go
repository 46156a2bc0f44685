package e2e

import (
	"crypto/rand"
	"net/http"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// The first run must tell apart what Avinode may do, so a block runs once for each answer.
func firstRunWalkthroughs() []walkthrough {
	return []walkthrough{{
		name: "a first run",
		page: "docs/first-run.md",
		setUp: func(r *reader) {
			r.install()
			r.configure("sandbox", nil)
			r.preferJSON()
			// The simulator ends a token at once or never, and has no rate limit.
			r.placeholders["sleep 60"] = ""
			r.placeholders["sleep 2"] = ""
		},
		sections: []section{
			{"A first run against Avinode", []step{{check: func(r *reader, printed string) {
				assert.Regexp(r, `\bok\W+true`, printed)
				assert.Contains(r, printed, r.sim.URL)
			}}}},
			{"1. Does a new token end the old one?", []step{{check: (*reader).checkEachAnswerOnTokens}}},
			{"2. Does a new secret end the old one?", []step{{before: (*reader).makeNewSecret, check: (*reader).checkEachAnswerOnSecrets}}},
			{"3. Is our `client_secret_jwt` assertion accepted?", []step{{
				before: func(r *reader) { r.makeSecret("jwt-secret.txt", jwtSecret, "client_secret_jwt") },
				check:  (*reader).checkEachAnswerOnAssertions,
			}}},
		},
	}}
}

const jwtSecret = "Jw7Tq2Ln5Vb8Xc1Zm4"

// answers checks the last line of what a step printed.
func (r *reader) answers(printed, want, when string) {
	lastLine := printed[strings.LastIndex(printed, "\n")+1:]
	assert.Regexp(r, "^answer: "+want, lastLine, when)
}

func apiRefusal(status int, title string) http.Handler {
	return avinodetest.Respond(status, `{"meta":{"errors":[{"title":"`+title+`"}]}}`)
}

// byToken answers a call with the connection's token in one way, and with any other in another.
func (r *reader) byToken(current, old http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.Header.Get("Authorization") == "Bearer "+r.token("sandbox") {
			current.ServeHTTP(w, req)
		} else {
			old.ServeHTTP(w, req)
		}
	})
}

// byLiveness answers a call with a live token in one way, and with any other in another.
func (r *reader) byLiveness(live, madeUp http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if r.sim.Live(strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer ")) {
			live.ServeHTTP(w, req)
		} else {
			madeUp.ServeHTTP(w, req)
		}
	})
}

func (r *reader) checkEachAnswerOnTokens(printed string) {
	const works, ends, none = "the old token works$", "the old token ends$", "none, as "
	r.answers(printed, works, "old tokens last")

	r.sim.RevokeTokens()
	calls := r.sim.APICalls()
	r.answers(r.run(r.lastBlock), works, "the cached token was revoked earlier")
	assert.Equal(r, calls+2, r.sim.APICalls(), "API calls, with no need of a made-up token")

	r.sim.ReuseTokens(true)
	r.answers(r.run(r.lastBlock), "the same token$", "tokens are reused")
	r.sim.ReuseTokens(false)

	r.sim.EndOldTokens(true)
	r.answers(r.run(r.lastBlock), ends, "old tokens end")
	r.sim.EndOldTokens(false)

	ok := avinodetest.Respond(200, `{"data":[]}`)
	noPermission := apiRefusal(403, "Refused")
	badToken := apiRefusal(401, "The Authorization header is not valid")
	badClock := apiRefusal(401, "The X-Avinode-SentTimestamp header is not valid")
	tooMany := avinodetest.RateLimit(time.Second)
	firewall := avinodetest.Respond(403, "<html>Blocked</html>")
	for name, tc := range map[string]struct {
		current, old http.Handler
		want         string
	}{
		"every call gets 403":             {noPermission, noPermission, none + ".*made-up"},
		"every call gets a bare 403":      {avinodetest.Respond(403, ""), avinodetest.Respond(403, ""), none + ".*made-up"},
		"no permission, then 429":         {noPermission, r.byLiveness(noPermission, tooMany), none + ".*made-up.*429"},
		"no permission, then a firewall":  {noPermission, r.byLiveness(noPermission, firewall), none + ".*made-up"},
		"no permission, then a bad clock": {noPermission, r.byLiveness(noPermission, badClock), none + ".*made-up"},
		"no permission":                   {noPermission, r.byLiveness(noPermission, badToken), works},
		"no permission, old tokens end":   {noPermission, badToken, ends},
		"a bare 401 for the old token":    {ok, avinodetest.Respond(401, ""), ends},
		"invalid_token":                   {ok, avinodetest.Respond(401, `{"error":"invalid_token"}`), ends},
		"a refusal with status 200":       {ok, apiRefusal(200, "The Authorization header is not valid"), ends},
		"every token is refused":          {badToken, badToken, none + ".*401"},
		"every token is refused, by 403":  {apiRefusal(403, "Bad Authorization"), apiRefusal(403, "Bad Authorization"), none + ".*403"},
		"a wrong clock":                   {badClock, badClock, none + ".*Timestamp"},
		"a wrong clock, the second time":  {ok, badClock, none + ".*Timestamp"},
		"429":                             {tooMany, tooMany, none + ".*429"},
		"429, the second time":            {ok, tooMany, none + ".*429"},
		"500":                             {avinodetest.Down(), avinodetest.Down(), none + ".*500"},
		"503, the second time":            {ok, apiRefusal(503, "Authorization is down"), none + ".*503"},
		"a firewall's page":               {firewall, firewall, none + ".*not JSON"},
		"no connection":                   {avinodetest.Reset(), avinodetest.Reset(), none + "curl"},
		"no connection, the second time":  {ok, avinodetest.Reset(), none + "curl"},
	} {
		r.sim.SetAPIFault(r.byToken(tc.current, tc.old))
		r.answers(r.run(r.lastBlock), tc.want, name)
	}

	r.sim.SetAPIFault(r.byToken(ok, badToken))
	r.sim.SetLifetime(time.Minute)
	aMinuteLater := `date() { if [ "$1" = +%s ] && [ -n "${new:-}" ]; then echo $(($(command date +%s) + 60)); else command date "$@"; fi; }`
	r.answers(r.run(aMinuteLater+"\n"+r.lastBlock), none+".*expired", "the old token has expired")
	r.sim.SetLifetime(0)
	r.sim.SetAPIFault(nil)

	r.sim.SetFault(avinodetest.Down())
	r.answers(r.run(r.lastBlock), none+"check/ got no token", "the token request fails")
	r.sim.SetFault(nil)

	denied := "(" + r.as(`path "avinode/creds/*" { capabilities = ["read"] }`) + "\n" + r.lastBlock + ")"
	r.answers(r.run(denied), none+"check/ failed or was denied", "check/ is denied")
}

func (r *reader) checkEachAnswerOnSecrets(printed string) {
	withNewSecret := func() string {
		r.makeSecret("new-secret.txt", rand.Text(), client.Method)
		return r.run(r.lastBlock)
	}
	r.answers(printed, "the old secret works$", "old secrets last")
	r.answers(r.run(r.lastBlock), "none", "there is no new secret")

	r.sim.SetFault(avinodetest.Reject())
	r.answers(withNewSecret(), "none", "every secret is refused")
	r.sim.SetFault(nil)

	r.makeSecret("new-secret.txt", rand.Text(), client.Method)
	r.answers(r.run("("+r.as(r.examplePolicy("rotator"))+"\n"+r.lastBlock+")"), "none", "check/ is denied")

	r.sim.EndOldSecrets(true)
	r.answers(withNewSecret(), "the old secret ends$", "old secrets end")
	assert.Equal(r, "ok", r.read("status/sandbox").Data["state"], "after the rotation")

	r.write("config/sandbox", data{"secret_created_at": "2020-01-01", "secret_expires_at": "2020-02-01"})
	r.answers(withNewSecret(), "none.*expired", "the old secret has expired")
}

func (r *reader) checkEachAnswerOnAssertions(printed string) {
	r.answers(printed, "the assertion is accepted$", "the simulator follows RFC 7523")
	r.contains(r.write("check/sandbox", nil).Data["token_detail"], "got token", "by client_secret_jwt")

	r.sim.SetFault(avinodetest.Down())
	r.answers(r.run(r.lastBlock), "none", "the secret is stored already, and Avinode is down")
	r.sim.SetFault(nil)

	mayOnlyWrite := r.as(`path "avinode/config/*" { capabilities = ["update"] }`)
	r.answers(r.run("("+mayOnlyWrite+"\n"+r.lastBlock+")"), "none", "check/ is denied")

	unverified := rand.Text()
	r.save(r.dir, "jwt-secret.txt", unverified)
	r.write("config/sandbox", data{"client_secret": unverified, "verify_connection": false})
	r.answers(r.run(r.lastBlock), "the assertion is refused$", "the secret was stored without a try")

	r.save(r.dir, "jwt-secret.txt", rand.Text())
	r.answers(r.run(r.lastBlock), "the assertion is refused$", "Avinode refuses it")

	r.sim.SetSkew(-time.Hour)
	r.answers(r.run(r.lastBlock), "none", "the clock is wrong")
	r.sim.SetSkew(0)

	r.sim.SetFault(avinodetest.Down())
	r.answers(r.run(r.lastBlock), "none", "Avinode is down")
	r.sim.SetFault(nil)

	r.save(r.dir, "jwt-secret.txt", `"`+jwtSecret+`"`)
	r.answers(r.run(r.lastBlock), "none", "the secret was saved with quotes")

	r.sim.AddClient(client) // for the checks that end every walkthrough
	r.write("check/prod", nil)
}
