package backend

import (
	"testing"
	"time"
)

func TestRotate(t *testing.T) {
	run(t, func(r *rig) {
		r.refused(400, update, "rotate/a", data{"client_secret": otherSecret}, "does not exist")
		r.configure("a", data{"secret_expires_at": "2000-02-01"})
		time.Sleep(oneDay)
		old := r.token("a")
		r.refused(400, update, "rotate/a", nil, "client_secret is required")
		r.refused(400, update, "rotate/a", data{"client_secret": testSecret + "\n"}, "already in use")
		r.refused(400, update, "rotate/a", data{"client_secret": otherSecret}, "nothing was changed", "auth_method")
		r.refused(400, update, "rotate/a", data{"client_secret": otherSecret, "base_url": "other.test"}, "unknown field")
		r.refused(400, update, "rotate/a", data{"client_secret": otherSecret, "verify_connection": false}, "unknown field")

		r.addSecret("jwt")
		r.sim.SetLatency(time.Second)
		r.events.take()
		wait := start(func() {
			r.has(r.write("rotate/a", data{"client_secret": otherSecret, "auth_method": "jwt", "secret_ttl": "365d"}), data{
				"auth_method": "client_secret_jwt", "secret_created_at": "2000-01-02T00:00:00Z",
				"secret_expires_at": "2001-01-01T00:00:00Z", "rotate_by": "2000-04-01T00:00:00Z",
			})
		})
		r.equal("token during the rotation", r.token("a"), old)
		wait()
		requests, fresh := r.sim.Requests(), r.token("a")
		r.restart()
		r.equal("token after a restart", r.token("a"), fresh)
		r.equal("same token", fresh == old, false)
		r.equal("requests", r.sim.Requests(), requests)
		r.ok("delete", "config/a", nil)
		r.equal("events", types(r.events.take()), "token-issue config-write rotate config-delete")
	})
}
