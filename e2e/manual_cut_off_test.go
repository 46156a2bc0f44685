package e2e

import (
	"net/http"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These walkthroughs run each block of part B, also where it must fail.

// beAdministrator returns a function with which to be the responder again.
func (r *reader) beAdministrator() (back func()) {
	own := r.run(`echo "$VAULT_TOKEN"`)
	r.run("VAULT_TOKEN=" + r.vault.Token())
	return func() { r.run("VAULT_TOKEN=" + own) }
}

func leakOfAVaultToken() walkthrough {
	var tm *team
	var leaker string
	var beResponder func()
	return walkthrough{
		name: "a Vault token is found",
		page: cutOffPage,
		setUp: func(r *reader) {
			r.install()
			tm = newTeam(r, "")
			leaker = tm.leakRole("app")
			tm.steal(tm.readWith(leaker, "prod"))
			beResponder = r.beAdministrator()
			r.savePrivately("vault-token.txt", "")
			assert.Equal(r, "vault-token.txt has no token", r.try(nameTheLeaker, 0), "Vault looks up the caller's own token if given none")
			r.savePrivately("vault-token.txt", "\ufeff \""+leaker+"\"\r")
		},
		sections: []section{
			{nameTheLeaker, []step{{check: func(r *reader, printed string) {
				assert.NotContains(r, printed, leaker)
				found := r.readLookup(printed)
				assert.Equal(r, "auth/approle/login", found.Path)
				assert.Equal(r, []string{"application", "default"}, found.Policies)

				assert.NotContains(r, tm.disableLogin("mistyped", found.EntityID), "cut off: yes")
				r.placeholders["THE_ROLE"] = "auth/approle/role/" + found.Meta["role_name"]
			}}}},
			{case2, []step{{check: func(r *reader, printed string) {
				r.contains(printed, "token_policies", "cut off: yes")
				beResponder()
				tm.finish()
				tm.addRole("app-2", "application")
				tm.checkStillRead(tm.logIn("app-2"))
			}}}},
		},
	}
}

// leakOfCreatedTokens is of two that a person made, among others, in the logs of two audit devices.
func leakOfCreatedTokens() walkthrough {
	var tm *team
	var person, sibling, leaker string
	return walkthrough{
		name: "created tokens leak",
		page: cutOffPage,
		setUp: func(r *reader) {
			r.install()
			r.sys("sys/audit/second", data{"type": "file", "options": data{"file_path": "audit.log.second"}})
			tm = newTeam(r, "")
			person = tm.logIn("person")
			sibling = tm.create(person, "create", "sibling", "service")
			for _, connection := range connections {
				leaker = tm.leak(tm.create(person, "create", "legacy", "service"))
				tm.steal(tm.readWith(leaker, connection))
			}
			tm.nameAccessors("token-legacy")
			require.Equal(r, 4, strings.Count(r.placeholders["THE_ACCESSOR"], "hmac-sha256:"))

			r.contains(r.try(case3, 0), "permission denied", "tokens revoked: 0")
			r.actAs("responder", "token-revoker")
		},
		sections: []section{{case3, []step{{check: func(r *reader, printed string) {
			assert.Contains(r, printed, "tokens revoked: 2")
			tm.finish()
			tm.checkStillRead(person, sibling)
			assert.Contains(r, r.try(case3, 0), "tokens revoked: 0", "for tokens that are gone")
			r.savePrivately("vault-token.txt", leaker)
			assert.Contains(r, r.administer(nameTheLeaker), "bad token")

			r.placeholders["THE_ACCESSOR"] = ""
			assert.Contains(r, r.try(case3, 0), "tokens revoked: 0", "for no token")
			for _, separator := range []string{", ", ",", "\n"} {
				first, second := tm.create(person, "create", "more", "service"), tm.create(person, "create", "more", "service")
				r.placeholders["THE_ACCESSOR"] = tm.lookUp(first).Accessor + separator + tm.lookUp(second).Accessor
				assert.Contains(r, r.try(case3, 0), "tokens revoked: 2")
				assert.Equal(r, http.StatusForbidden, tm.statusFor(first))
				assert.Equal(r, http.StatusForbidden, tm.statusFor(second))
				tm.checkStillRead(person, sibling)
			}

			whole, cutShort := tm.create(person, "create", "more", "service"), tm.create(person, "create", "more", "service")
			r.placeholders["THE_ACCESSOR"] = tm.lookUp(whole).Accessor + "," + tm.lookUp(cutShort).Accessor[:20]
			assert.Contains(r, r.try(case3, 0), "tokens revoked: 1")
			tm.checkStillRead(cutShort)
		}}}}},
	}
}

func leakOfAnOrphanBatchToken() walkthrough {
	var tm *team
	var leaker string
	var beResponder func()
	return walkthrough{
		name: "an orphan batch token leaks",
		page: cutOffPage,
		setUp: func(r *reader) {
			r.install()
			tm = newTeam(r, "")
			leaker = tm.leak(tm.create(tm.logIn("person"), "create-orphan", "leaker", "batch"))
			tm.steal(tm.readWith(leaker, "prod"))
			beResponder = r.beAdministrator()

			r.placeholders["THE_POLICIES"] = "mistyped application"
			r.run(r.as(`path "sys/policies/acl/application" { capabilities = ["read", "update"] }`))
			r.contains(r.try(case4, 0), "NOT retired by this run: mistyped", "NOT retired by this run: application")
			tm.checkStillRead(tm.innocent) // A policy that was not copied must stay.
			r.placeholders["THE_POLICIES"] = "creator application"
			r.beAdministrator()
		},
		sections: []section{{case4, []step{{check: func(r *reader, printed string) {
			r.contains(printed, "retired: creator", "retired: application")
			r.sys("sys/policies/acl/application", data{"policy": `path "secret/*" { capabilities = ["deny"] }`})
			r.contains(r.try(case4, 0), "NOT retired by this run: creator", "NOT retired by this run: application") // It must keep the copies.
			tm.giveCopiesToRoles("creator", "application")
			tm.innocent = tm.logIn("innocent")
			beResponder()
			tm.finish()

			r.sys("sys/policies/acl/application", data{"policy": r.examplePolicy("application")}) // against the page's advice
			assert.Equal(r, http.StatusOK, tm.statusFor(leaker), "once the old name is back")
		}}}}},
	}
}
