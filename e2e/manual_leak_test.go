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
)

// incident is a leaker that keeps trying to get secrets, beside an innocent
// application. Both run the example's Agent.
type incident struct {
	*responder
	innocent, leaker *agent

	// What the leaker holds.
	vaultTokens, accessTokens, apiTokens []string
	clientSecret                         string

	privateDir string
}

func (in *incident) begin(r *reader) {
	r.install()
	in.responder = newResponder(r, r.env)
	in.innocent = r.newAgent("innocent", r.examples("agent"))
	in.leaker = r.newAgent("leaker", r.examples("agent"))
	in.innocent.start()
	in.leaker.start()
	in.leakerTriesAgain()
	require.NotEmpty(r, in.accessTokens, "the leaker starts with a token")
	r.actAs("responder")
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

func (in *incident) checkLoginDenied(string) {
	_, err := in.leakerLogsIn()
	assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's login")
}

func (in *incident) checkVaultTokensDenied() {
	for _, vaultToken := range in.vaultTokens {
		_, err := in.readWith(vaultToken)
		assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's read")
	}
}

// oneStep is a section with one block.
func (in *incident) oneStep(heading string, before func(), check func(printed string)) section {
	return section{heading, []step{in.step(before, check)}}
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

// lastSteps are steps 8 to 17, with which both runbooks end.
func (in *incident) lastSteps() []section {
	onlyTheInnocentHasRead := func(printed string) { assert.Equal(in, []string{"innocent"}, in.readers(printed)) }
	return []section{
		in.oneStep(noteTheTime, nil, func(printed string) {
			seconds, err := strconv.ParseInt(printed, 10, 64)
			in.check(err)
			assert.WithinDuration(in, time.Now(), time.Unix(seconds, 0), time.Minute)
		}),
		in.oneStep(fetchANewToken, func() { in.sim.RevokeTokens() }, func(printed string) {
			assert.Contains(in, printed, "got token")
			in.checkInnocentCall(http.StatusUnauthorized)
			in.readAgain()
			in.checkInnocentCall(http.StatusOK)
		}),
		in.oneStep(checkTheReaders, nil, onlyTheInnocentHasRead),
		in.oneStep(storeTheAPIToken, func() { in.saveHere("new-api-token.txt", otherAPIToken+"\n") }, func(string) {
			in.checkInnocentCall(http.StatusOK)
			in.readAgain()
			in.sim.ReplaceAPIToken(otherAPIToken)
			in.apiToken = otherAPIToken
			in.checkInnocentCall(http.StatusOK)
		}),
		in.oneStep(checkAgain, nil, onlyTheInnocentHasRead),
		in.oneStep(deleteTheFiles, func() { in.privateDir = in.run("pwd") }, func(string) {
			in.checkItIsOver()
			assert.NoDirExists(in, in.privateDir)
			assert.Empty(in, in.run("find "+in.dir+" -newer "+in.shell+"/scp -type f"), "files left in the manual's folder")
		}),
	}
}

func (in *incident) checkItIsOver() {
	in.eventually(30*time.Second, "the leaker's Agent to be denied", func() bool {
		return strings.Contains(in.leaker.process.Log(), "Code: 403")
	})
	in.leakerTriesAgain()
	in.checkVaultTokensDenied()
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
	firstSteps := []section{
		in.oneStep(goToAPrivateDirectory, nil, func(printed string) {
			assert.Contains(in, printed, "avinode-audit "+firstRelease)
			dir, err := os.Stat(in.run("pwd"))
			in.check(err)
			assert.Equal(in, os.FileMode(0o700), dir.Mode().Perm())
		}),
		in.oneStep(saveTheScript, nil, func(string) { assert.Contains(in, in.run("cat fetch-logs.sh"), `"$node:`) }),
		in.oneStep(fetchTheLogs, nil, func(printed string) { assert.Equal(in, logsAreFresh, printed) }),
		in.oneStep(findTheRow, func() { in.saveHere("found-token.txt", in.file(in.leaker.dir+"/out/headers")) }, func(printed string) {
			in.placeholders["THE_LEAKER"] = in.pickRow(printed, "leaker")
		}),
		in.oneStep(listTheTokens, nil, func(printed string) {
			login := listedTokens(printed)[0]
			assert.Contains(in, login["Origin"], "login")
			in.disabledEntities = []string{login["Entity"]}
			in.placeholders["THE_ENTITY"] = login["Entity"]
		}),
		in.oneStep(disableTheEntity, nil, in.checkLoginDenied),
		{listTheTokensAgain, []step{
			in.step(nil, func(printed string) {
				in.list = listedTokens(printed)
				assert.Empty(in, in.untreated())
				assert.Equal(in, []string{"avinode/prod"}, in.connectionsRead(printed))
			}),
			in.step(nil, func(printed string) {
				assert.Subset(in, columns(printed, "ROLE", "UNWRAPPED_BY"), []string{"innocent -", "leaker -"})
			}),
		}},
		{"Making applications read again", []step{{notRun: "it needs a Kubernetes cluster"}}},
	}
	return walkthrough{
		name:    "a token leaks",
		page:    runbooks,
		release: firstRelease,
		setUp: func(r *reader) {
			in.begin(r)
			r.reviewThisQuarter()
			r.tryOn(auditPage, quarterlyReview, 0)
			assert.Equal(r, []string{"innocent", "leaker"}, columns(r.tryOn(auditPage, quarterlyReview, 1), "ROLE"))
			assert.Contains(r, columns(r.tryOn(auditPage, quarterlyReview, 2), "PATH", "OUTCOME"), "avinode/config/prod ok")
		},
		sections: append(firstSteps, in.lastSteps()...),
	}
}

func clientSecretLeak() walkthrough {
	in := &incident{clientSecret: secret}
	makeASecret := func() {
		in.addOtherSecret()
		in.saveHere("new-secret.txt", otherSecret+"\n")
	}
	revokeTheSecretAndGoOn := func(printed string) {
		in.contains(printed, "secret_expires_at", "rotate_by")
		in.checkExpiryRecorded(printed)
		require.NotEmpty(in, in.askAvinode(), "the old secret works until it is revoked")
		in.revokeOldSecret()
		for _, s := range in.lastSteps() {
			in.follow(s.steps[0], in.page.blocks[s.heading][0])
		}
	}
	return walkthrough{
		name: "a client secret leaks",
		page: runbooks,
		setUp: func(r *reader) {
			in.begin(r)
			in.prepare()
			in.cutOff(in.find(in.vaultTokens[0], "leaker"))
			in.checkLoginDenied("")
		},
		sections: []section{in.oneStep(putInANewSecret, makeASecret, revokeTheSecretAndGoOn)},
	}
}
