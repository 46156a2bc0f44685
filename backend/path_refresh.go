package backend

import (
	"context"
	"regexp"
	"strings"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"
)

const refreshHelp = `
Forces a refresh. Call this when Avinode answers 401, with the token_id of the
token that it rejected. The token is replaced only if it is still the current
one, so any number of callers cause one token request. The response is the same
as that of creds/<name>.

Forced refreshes are throttled, and one that comes too soon gets a 429.
`

func (b *backend) pathRefresh() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("refresh"),
		DisplayAttrs: display("token"),
		Fields: fields{
			"name":     nameField("connection"),
			"lease":    leaseField(),
			"ttl":      ttlField(),
			"token_id": textField("Replace the token only if this is its token_id."),
		},
		Operations: operations{
			logical.UpdateOperation: onActive("refresh", "Replace the access token.", b.refresh, tokenFields()),
		},
		HelpSynopsis:    "Replace a token that Avinode no longer accepts.",
		HelpDescription: refreshHelp,
	}
}

var tokenIDShape = regexp.MustCompile(`^([0-9a-f]{16})?$`)

func (b *backend) refresh(ctx context.Context, req *request) (*logical.Response, error) {
	id := strings.ToLower(req.form.Values["token_id"])
	creds, err := b.connections.ForceRefresh(ctx, req.name, id, req.caller(), req.form)
	if err != nil {
		return nil, err
	}
	resp := b.tokenResponse(creds)
	switch {
	case id == "" && req.form.Has("token_id"):
		resp.AddWarning("token_id is empty, so the token was replaced whichever it was. " +
			"Give the token_id that creds/ returned, or every caller forces a replacement of its own.")
	case !tokenIDShape.MatchString(id):
		resp.AddWarning("token_id is not 16 hex digits, so it matches no token and forced no replacement. " +
			"Give the token_id that creds/ returned.")
	}
	return resp, nil
}
