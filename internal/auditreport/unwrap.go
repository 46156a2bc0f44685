package auditreport

import (
	"cmp"
	"slices"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// Unwrapper is who used a wrapping token. One that called with that token itself has only an address.
type Unwrapper struct {
	Caller
	Address string `json:"address"`
}

func (u Unwrapper) compare(other Unwrapper) int {
	return cmp.Or(u.Caller.compare(other.Caller), cmp.Compare(u.Address, other.Address))
}

// unwrap is a use of a wrapping token, around a response of any engine.
type unwrap struct {
	by         Unwrapper
	time       time.Time
	request    key
	vaultToken key  // of the caller
	next       key  // the new wrapping token, if the response was wrapped again
	isNamed    bool // by the query
	hasToken   bool // The response looks like one from creds/.
	tokenID    idMatch
}

var unwrapPaths = []string{"sys/wrapping/unwrap", "sys/wrapping/rewrap", "cubbyhole/response"}

func isUnwrap(e *auditlog.Entry) bool {
	return e.IsResponse() && e.Error == "" && slices.Contains(unwrapPaths, e.Request.Path)
}

// wrappingTokenOf returns the token that an unwrap used: in its body, or else to make the call.
func wrappingTokenOf(e *auditlog.Entry) key {
	return keyOf(cmp.Or(e.Request.Data.Token(), e.Auth.ClientToken))
}

func (c *Collector) addUnwrap(e *auditlog.Entry) {
	answer := e.Response.Data.Answer()
	if answer.IsRefusal || answer.HasSecretID || c.query.OnlyChanges {
		return
	}
	caller := callerOf(e.Auth)
	u := unwrap{
		by:         Unwrapper{Caller: caller, Address: e.Request.RemoteAddress},
		time:       e.Time,
		request:    requestKey(e),
		vaultToken: tokenKey(e.Auth),
		next:       keyOf(e.Response.WrapInfo.Token),
		isNamed:    c.query.names(caller, e.Auth.Accessor),
		hasToken:   answer.HasToken,
		tokenID:    c.query.match(answer.TokenID),
	}
	// If its token is masked, no read leads to it, but it is kept all the same.
	c.unwraps[cmp.Or(wrappingTokenOf(e), u.request)] = u
}

// unwrapsOf follows a wrapped read through each rewrap to its unwrap, as far as the logs show them.
func (c *Collector) unwrapsOf(r *request) []unwrap {
	if r.more == nil {
		return nil
	}
	var all []unwrap
	seen := map[key]bool{}
	for _, token := range r.more.wrappingTokens {
		for u, ok := c.unwraps[token]; ok && !seen[token]; u, ok = c.unwraps[token] {
			seen[token] = true
			all = append(all, u)
			token = u.next
		}
	}
	return all
}
