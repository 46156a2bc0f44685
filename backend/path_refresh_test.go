package backend

import (
	"strings"
	"testing"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestRefresh(t *testing.T) {
	run(t, func(r *rig) {
		r.refused(400, update, "refresh/a", nil, "does not exist")
		r.configure("a", nil)
		report := data{"token_id": strings.ToUpper(r.read("creds/a").text("token_id"))}
		r.sim.RevokeTokens()
		fresh := r.write("refresh/a", report)
		r.equal("live", r.sim.Live(fresh.text("access_token")), true)
		r.has(r.write("refresh/a", report), fresh.data)
		r.contains(r.write("refresh/a", data{"token_id": fresh.text("access_token")}).warnings, "not 16 hex digits")
		r.refused(429, update, "refresh/a", nil, "retry in 5s")
		r.equal("requests", r.sim.Requests(), 2)

		time.Sleep(5 * time.Second)
		r.sim.SetFault(avinodetest.Down())
		r.refused(502, update, "refresh/a", nil, "HTTP 500")
		r.equal("token", r.token("a"), fresh.text("access_token"))
	})
}
