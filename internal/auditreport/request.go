package auditreport

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// request is what is kept of a request. There can be millions, so it shares its strings.
type request struct {
	time          time.Time // of its response, if it has one
	target        unique.Handle[target]
	caller        unique.Handle[Caller]
	metadata      metadataJSON
	policies      policiesJSON
	address       unique.Handle[string]
	mountAccessor unique.Handle[string] // which only a response has
	vaultToken    key                   // as any one device shows it
	expiresIn     time.Duration
	more          *rareFacts

	outcome     outcome
	hasResponse bool
	hasBody     bool // The response has data, or is wrapped.
	isNamed     bool // by the query
	tokenID     idMatch
}

// rareFacts are those that a plain read lacks.
type rareFacts struct {
	fields         []string
	wrappingTokens []key // one for each device
}

// requestOf returns nil for an entry that no report needs.
func (c *Collector) requestOf(e *auditlog.Entry) (key, *request) {
	t, ok := targetOf(e.Request, c.query.Plugin)
	if !ok {
		return noKey, nil
	}
	id := requestKey(e)
	if id == noKey {
		return noKey, nil
	}
	answer := e.Response.Data.Answer()
	caller := callerOf(e.Auth)
	wrappingToken := e.Response.WrapInfo.Token
	r := &request{
		time:          e.Time,
		target:        unique.Make(t),
		caller:        unique.Make(caller),
		metadata:      variantsOf(e.Auth.Metadata.All),
		policies:      variantsOf(e.Auth.PolicyResults),
		address:       unique.Make(e.Request.RemoteAddress),
		mountAccessor: unique.Make(e.Request.MountAccessor),
		expiresIn:     answer.ExpiresIn,
		outcome:       outcomeOf(e, answer),
		hasResponse:   e.IsResponse(),
		hasBody:       e.Response.Data.RawMessage != nil || wrappingToken != "",
		isNamed:       c.query.names(caller, e.Auth.Accessor, e.Request.Accessor),
		tokenID:       c.query.match(answer.TokenID),
	}
	if c.query.WantsTokens {
		r.vaultToken = tokenKey(e.Auth)
	}
	switch {
	case t.kind == change || t.kind == mountChange:
		r.more = &rareFacts{fields: e.Request.Data.Fields()}
	case t.kind == tokenRead && r.outcome == succeeded && keyOf(wrappingToken) != noKey:
		r.more = &rareFacts{wrappingTokens: []key{keyOf(wrappingToken)}}
	}
	return id, r
}

// requestKey is the same for all entries of a request, whichever device wrote them. Without
// an ID, nothing pairs a request with its response, so only the response gets a key.
func requestKey(e *auditlog.Entry) key {
	id := keyOf(e.Request.ID)
	if id != noKey || !e.IsResponse() {
		return id
	}
	return hash(strings.Join([]string{e.Time.UTC().String(), e.Request.Path, e.Auth.DisplayName, e.Auth.EntityID}, "\n"))
}

// merge adds what another entry shows of the same request. Their order makes no difference.
func (r *request) merge(other *request) {
	switch {
	case other.hasResponse == r.hasResponse:
		r.time = earlier(r.time, other.time)
	case other.hasResponse:
		r.time = other.time
	}
	// A device can leave fields out.
	if other.caller.Value().compare(r.caller.Value()) > 0 {
		r.caller = other.caller
	}
	r.metadata = r.metadata.with(other.metadata)
	r.policies = r.policies.with(other.policies)
	r.address = longer(r.address, other.address)
	r.mountAccessor = longer(r.mountAccessor, other.mountAccessor)
	r.vaultToken = cmp.Or(r.vaultToken, other.vaultToken)
	r.expiresIn = max(r.expiresIn, other.expiresIn)
	r.outcome = max(r.outcome, other.outcome)
	r.tokenID = max(r.tokenID, other.tokenID)
	r.hasResponse = r.hasResponse || other.hasResponse
	r.hasBody = r.hasBody || other.hasBody
	r.isNamed = r.isNamed || other.isNamed

	if r.more == nil || other.more == nil {
		r.more = cmp.Or(r.more, other.more)
		return
	}
	r.more.fields = union(r.more.fields, other.more.fields)
	for _, token := range other.more.wrappingTokens {
		if !slices.Contains(r.more.wrappingTokens, token) {
			r.more.wrappingTokens = append(r.more.wrappingTokens, token)
		}
	}
}

// mayHaveToken holds for a read that was given a token, or whose answer is not in the logs.
func (r *request) mayHaveToken() bool {
	return r.target.Value().kind == tokenRead && (r.outcome == succeeded || r.outcome == unanswered)
}

func longer(a, b unique.Handle[string]) unique.Handle[string] {
	if len(b.Value()) > len(a.Value()) {
		return b
	}
	return a
}
