package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// incident is a leaker that keeps trying to get secrets, beside an innocent
// application. Both run the example's Agent.
type incident struct {
	*responder
	innocent, leaker *agent

	// What the leaker holds.
	vaultTokens, accessTokens, apiTokens []string
	clientSecret                         string
}

func (in *incident) begin(r *reader) {
	r.install()
	in.responder = newResponder(r, "", r.env)
	in.innocent = r.newAgent("innocent", r.examples("agent"))
	in.leaker = r.newAgent("leaker", r.examples("agent"))
	in.innocent.start()
	in.leaker.start()
	in.leakerTriesAgain()
	require.NotEmpty(r, in.accessTokens, "the leaker starts with a token")
}

func (in *incident) leakerLogsIn() (*api.Secret, error) {
	return in.vault.Logical().Write("auth/approle/login", data{"role_id": in.leaker.roleID, "secret_id": in.leaker.secretID})
}

// leakerTriesAgain has it log in, and take all that Vault and Avinode will give.
func (in *incident) leakerTriesAgain() {
	if login, err := in.leakerLogsIn(); err == nil {
		in.vaultTokens = append(in.vaultTokens, login.Auth.ClientToken)
	}
	for _, vaultToken := range in.vaultTokens {
		if creds, err := in.readWith(vaultToken); err == nil {
			in.accessTokens = append(in.accessTokens, tokenOf(creds))
			in.apiTokens = append(in.apiTokens, fmt.Sprint(creds.Data["api_token"]))
		}
	}
	if token := in.askAvinode(); token != "" {
		in.accessTokens = append(in.accessTokens, token)
	}
}

func (in *incident) readWith(vaultToken string) (*api.Secret, error) {
	return in.with(vaultToken).Read("avinode/creds/prod")
}

// askAvinode returns the token that the leaker's client secret brings, if any.
func (in *incident) askAvinode() string {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {client.ID}, "client_secret": {in.clientSecret}}
	req, err := http.NewRequest(http.MethodPost, in.sim.URL+"/oauth/token", strings.NewReader(form.Encode()))
	in.check(err)
	req.Header = http.Header{"Accept": {"application/json"}, "Content-Type": {"application/x-www-form-urlencoded"}}
	resp, err := in.sim.HTTPClient().Do(req)
	in.check(err)
	defer resp.Body.Close()
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	in.check(json.NewDecoder(resp.Body).Decode(&answer))
	return answer.AccessToken
}

// step lets the leaker try again just before a block, and just after it.
func (in *incident) step(before func(), check func(printed string)) step {
	return step{
		before: func(*reader) {
			if before != nil {
				before()
			}
			in.leakerTriesAgain()
		},
		check: func(_ *reader, printed string) {
			in.leakerTriesAgain()
			check(printed)
		},
	}
}

// cutOff is part B. The leaker's role is case 2.
func (in *incident) cutOff() {
	in.disableCaller("leaker")
	_, err := in.leakerLogsIn()
	assert.Error(in, err, "the leaker's login")
}

// readAgain restarts both Agents.
func (in *incident) readAgain() {
	in.innocent.start()
	in.leaker.launch()
}

// checkInnocentCall calls Avinode with what the innocent application has now.
func (in *incident) checkInnocentCall(want int) {
	_, apiToken, _ := strings.Cut(in.file(in.innocent.dir+"/out/headers"), "X-Avinode-ApiToken: ")
	apiToken, _, _ = strings.Cut(apiToken, "\n")
	status, _ := in.sim.CallAPI(in.Context(), in.file(in.innocent.dir+"/out/token"), apiToken)
	assert.Equal(in, want, status, "the innocent application's call")
}

// replaceAndReview is part A and the review, with which every runbook ends.
func (in *incident) replaceAndReview() []section {
	noteTheTime := in.step(nil, func(printed string) {
		seconds, err := strconv.ParseInt(printed, 10, 64)
		in.check(err)
		assert.WithinDuration(in, time.Now(), time.Unix(seconds, 0), time.Minute)
		in.placeholders["THE_TIME"] = printed
	})
	storeTheAPIToken := in.step(func() { in.savePrivately("new-api-token.txt", otherAPIToken) }, func(string) {
		in.checkInnocentCall(http.StatusOK)
	})
	fetchANewToken := in.step(func() { in.sim.RevokeTokens() }, func(printed string) {
		assert.Contains(in, printed, "got token")
		in.checkInnocentCall(http.StatusUnauthorized)
		in.readAgain()
		in.sim.ReplaceAPIToken(otherAPIToken)
		in.apiToken = otherAPIToken
		in.checkInnocentCall(http.StatusOK)
	})
	deleteTheFiles := in.step(nil, func(string) {
		assert.NoDirExists(in, in.run(`echo "$incident"`))
		assert.Empty(in, in.run("find "+in.dir+" -newer "+in.shell+"/scp -type f"), "files left in the manual's folder")
	})
	review := in.step(func() { in.tryOn(auditPage, quarterlyReview, 0) }, func(printed string) {
		assert.Equal(in, []string{"innocent"}, in.readers(printed))
		in.checkTheLeakerIsOut()
	})
	return []section{{partA, []step{noteTheTime, storeTheAPIToken, fetchANewToken, deleteTheFiles}}, {reviewSince, []step{review}}}
}

func (in *incident) checkTheLeakerIsOut() {
	in.eventually(30*time.Second, "the leaker's Agent to be refused", func() bool {
		return strings.Contains(in.leaker.process.Log(), "Code: 40")
	})
	for _, vaultToken := range in.vaultTokens {
		_, err := in.readWith(vaultToken)
		assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's read")
	}
	for _, token := range append(in.accessTokens, in.file(in.leaker.dir+"/out/token")) {
		assert.False(in, in.sim.Live(token), "the leaker has a live token")
	}
	assert.NotContains(in, in.apiTokens, otherAPIToken)
	assert.NotContains(in, in.file(in.leaker.dir+"/out/headers"), otherAPIToken)

	in.accepted(in.file(in.innocent.dir + "/out/token"))
	assert.Contains(in, in.file(in.innocent.dir+"/out/headers"), otherAPIToken)
}

// tokenLeak has only a release archive. It installs the plugin, and makes a review before the leak.
func tokenLeak() walkthrough {
	in := &incident{}
	makeADirectory := in.step(nil, func(printed string) {
		dir, err := os.Stat(printed)
		in.check(err)
		assert.Equal(in, os.FileMode(0o700), dir.Mode().Perm())
		in.cutOff()
	})
	return walkthrough{
		name:    "a host leaks",
		page:    runbooks,
		release: firstRelease,
		setUp: func(r *reader) {
			in.begin(r)
			r.reviewThisQuarter()
			r.tryOn(auditPage, quarterlyReview, 0)
			assert.Equal(r, []string{"innocent", "leaker"}, columns(r.tryOn(auditPage, quarterlyReview, 1), "ROLE"))
			assert.Contains(r, columns(r.tryOn(auditPage, quarterlyReview, 2), "PATH", "OUTCOME"), "avinode/config/prod ok")
		},
		sections: append([]section{
			{firstScreen, []step{makeADirectory}},
			{"Making applications read again", []step{{notRun: "it needs a Kubernetes cluster"}}},
		}, in.replaceAndReview()...),
	}
}

// clientSecretLeak is of a secret that leaked with a login, while Avinode holds up the rotation.
func clientSecretLeak() walkthrough {
	in := &incident{clientSecret: secret}
	meetFaults := func() {
		in.addOtherSecret()
		in.savePrivately("new-secret.txt", otherSecret)
		in.sim.SetFault(avinodetest.Down())
		in.contains(in.try(partC, 0), "nothing was changed", "server error")
		in.sim.SetFault(avinodetest.RateLimit(2 * time.Second))
		printed := in.try(partC, 0)
		in.sim.SetFault(nil)
		in.waitAsItSays(printed)
	}
	revokeTheSecretAndGoOn := func(printed string) {
		in.contains(printed, "secret_expires_at", "rotate_by")
		in.checkExpiryRecorded(printed)
		require.NotEmpty(in, in.askAvinode(), "the old secret works until it is revoked")
		in.revokeOldSecret()
		for _, s := range in.replaceAndReview() {
			for i, step := range s.steps {
				in.follow(step, in.page.blocks[s.heading][i])
			}
		}
	}
	return walkthrough{
		name: "a client secret leaks with a login",
		page: runbooks,
		setUp: func(r *reader) {
			in.begin(r)
			in.cutOff()
		},
		sections: []section{{partC, []step{in.step(meetFaults, revokeTheSecretAndGoOn)}}},
	}
}
