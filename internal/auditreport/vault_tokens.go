package auditreport

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// vaultTokens gathers what the logs show of Vault's own tokens.
//
// One token can have several keys: each audit device hashes it differently, and one that was
// issued in a wrapped response is first known by its wrapping token. The keys are linked as the
// entries show that they belong together, and their facts are merged at the end.
type vaultTokens struct {
	query    Query
	keepsAll bool // The query may name an accessor, which any token can turn out to have under another device.
	facts    map[key]*tokenFacts
	links    map[key]key // from a key to another of the same token
	used     map[key]key // by request, the token that made it
	issued   map[key]key // by request, the token that it brought
}

// tokenFacts has zero values for what no entry has shown.
type tokenFacts struct {
	caller          Caller
	metadata        metadataJSON
	accessors       []string
	tokenType       string
	policies        []string
	issued, expires time.Time
	origin          *origin
}

// origin is the request that issued a token.
type origin struct {
	path      string // within namespace
	namespace string
	creator   key // none for a login
	orphan    string
}

var accessorShape = regexp.MustCompile(`hmac-sha256:|^[0-9A-Za-z]{24}\b`)

func newVaultTokens(q Query) *vaultTokens {
	return &vaultTokens{
		query:    q,
		keepsAll: slices.ContainsFunc(q.Callers, accessorShape.MatchString),
		facts:    map[key]*tokenFacts{},
		links:    map[key]key{},
		used:     map[key]key{},
		issued:   map[key]key{},
	}
}

func tokenKey(auth auditlog.Auth) key { return cmp.Or(keyOf(auth.Accessor), keyOf(auth.ClientToken)) }

func isCreation(path string) bool {
	return path == "auth/token/create" || path == "auth/token/create-orphan" || strings.HasPrefix(path, "auth/token/create/")
}

// add takes an entry of any engine. isKept says that a report has its request.
func (v *vaultTokens) add(e *auditlog.Entry, isKept bool) {
	if isKept && v.mayBeListed(e.Auth) {
		v.addUser(e)
	}
	if !e.IsResponse() || e.Error != "" {
		return
	}
	path := e.Request.Path
	namespace := e.Request.Namespace.Path
	switch {
	case isUnwrap(e):
		// With no token in its body, the call was made with the wrapping token.
		if e.Request.Data.Token() != "" && v.mayBeListed(e.Auth) {
			v.addUser(e)
		}
		token := v.addIssued(e)
		v.link(wrappingTokenOf(e), token)
	case isCreation(path) && !e.Response.Data.Answer().IsRefusal:
		token := v.addIssued(e)
		creator := v.addUser(e)
		v.setOrigin(token, &origin{path: path, namespace: namespace, creator: creator, orphan: orphanOf(e.Request)})
	case isLogin(e) && v.mayBeListed(e.Response.Auth):
		token := v.addIssued(e)
		v.setOrigin(token, &origin{path: path, namespace: namespace, orphan: yes})
	}
}

// isLogin also holds for the second phase of a login with MFA, which brings the token.
func isLogin(e *auditlog.Entry) bool {
	path := e.Request.Path
	isAuthMethod := strings.HasPrefix(path, "auth/") && !strings.HasPrefix(path, "auth/token/")
	// AppRole gives the accessor of a wrapped secret ID where a wrapped login has its token's.
	isSecretID := strings.Contains(path, "/role/") && strings.Contains(path, "secret-id")
	hasToken := tokenKey(e.Response.Auth) != noKey || e.Response.WrapInfo.WrappedAccessor != "" && !isSecretID
	return hasToken && (isAuthMethod || path == "sys/mfa/validate")
}

// mayBeListed is false for another caller's login, of which a log can have millions. The name of
// a created token starts with "token", and a wrapped response shows no name.
func (v *vaultTokens) mayBeListed(auth auditlog.Auth) bool {
	name := auth.DisplayName
	return v.keepsAll || name == "" || strings.HasPrefix(name, "token") || v.query.names(callerOf(auth))
}

// orphanOf says whether a request to create a token makes an orphan.
func orphanOf(req auditlog.Request) string {
	noParent, isKnown := req.Data.NoParent()
	switch {
	case req.Path == "auth/token/create-orphan":
		return yes
	case req.Path != "auth/token/create": // A token role decides by itself.
		return Unknown
	case !isKnown:
		return Unknown
	case noParent:
		return yes
	}
	return no
}

// addUser notes the token that made a request.
func (v *vaultTokens) addUser(e *auditlog.Entry) key {
	token := tokenKey(e.Auth)
	v.note(token, factsOf(e.Auth, e.Auth.IssueTime.Time))
	v.linkByRequest(v.used, e, token)
	return token
}

// addIssued notes the token in a response, which can be wrapped.
func (v *vaultTokens) addIssued(e *auditlog.Entry) key {
	wrap := e.Response.WrapInfo
	token := cmp.Or(tokenKey(e.Response.Auth), keyOf(wrap.Token))
	auth := e.Response.Auth
	auth.Accessor = cmp.Or(auth.Accessor, wrap.WrappedAccessor)
	v.note(token, factsOf(auth, e.Time))
	v.link(token, keyOf(auth.Accessor))
	v.linkByRequest(v.issued, e, token)
	return token
}

func factsOf(auth auditlog.Auth, issued time.Time) *tokenFacts {
	f := &tokenFacts{
		caller:   callerOf(auth),
		metadata: variantsOf(auth.Metadata.All),
		policies: slices.Sorted(slices.Values(slices.Concat(auth.Policies, auth.External))),
		issued:   shown(issued),
	}
	if keyOf(auth.Accessor) != noKey {
		f.accessors = []string{auth.Accessor}
		f.tokenType = "service"
	}
	// A service token can be renewed, and its token_ttl does not show that.
	if auth.TokenType == "batch" {
		f.tokenType = "batch"
		if !issued.IsZero() && auth.TTL.Duration > 0 {
			f.expires = f.issued.Add(auth.TTL.Duration)
		}
	}
	return f
}

func (v *vaultTokens) note(token key, f *tokenFacts) {
	switch {
	case token == noKey:
	case v.facts[token] == nil:
		v.facts[token] = f
	default:
		v.facts[token].merge(f)
	}
}

func (v *vaultTokens) setOrigin(token key, o *origin) { v.note(token, &tokenFacts{origin: o}) }

// merge adds other facts of the same token. Their order makes no difference.
func (f *tokenFacts) merge(other *tokenFacts) {
	if other.caller.compare(f.caller) > 0 {
		f.caller = other.caller
	}
	if !slices.Equal(f.accessors, other.accessors) {
		f.accessors = union(f.accessors, other.accessors)
	}
	if !slices.Equal(f.policies, other.policies) {
		f.policies = union(f.policies, other.policies)
	}
	f.metadata = f.metadata.with(other.metadata)
	f.tokenType = max(f.tokenType, other.tokenType)
	f.issued = earlier(f.issued, other.issued)
	f.expires = later(f.expires, other.expires)
	// A device with log_raw can show the no_parent that another has hashed.
	if f.origin == nil || other.origin != nil && f.origin.orphan == Unknown {
		f.origin = other.origin
	}
}

// linkByRequest links the keys under which different devices log one request's token.
func (v *vaultTokens) linkByRequest(seen map[key]key, e *auditlog.Entry, token key) {
	id := requestKey(e)
	if id != noKey && token != noKey {
		v.link(seen[id], token)
		seen[id] = token
	}
}

func (v *vaultTokens) link(a, b key) {
	if a == noKey || b == noKey {
		return
	}
	a, b = v.mainKey(a), v.mainKey(b)
	if a != b {
		v.links[b] = a
	}
}

// mainKey is the same for all keys of one token.
func (v *vaultTokens) mainKey(token key) key {
	for {
		next, ok := v.links[token]
		if !ok {
			return token
		}
		token = next
	}
}

// merged returns all facts of each token, by its main key.
func (v *vaultTokens) merged() map[key]*tokenFacts {
	for token, f := range v.facts {
		if main := v.mainKey(token); main != token {
			v.note(main, f)
			delete(v.facts, token)
		}
	}
	return v.facts
}
