package backend

import (
	"context"
	"strings"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

const maxName = 128

// request is what a handler is given.
type request struct {
	*logical.Request
	endpoint, name string // the first two parts of the path
	form           *input.Form
	warning        string // about a field that was left out of form
}

// caller's ID is the Vault token as plugins get it: salted.
func (r *request) caller() connection.Caller {
	return connection.Caller{ID: r.ClientToken, Name: r.DisplayName}
}

func (r *request) isRead() bool {
	return r.Operation == logical.ReadOperation || r.Operation == logical.ListOperation
}

func (r *request) isWrite() bool {
	switch r.Operation {
	case logical.CreateOperation, logical.UpdateOperation, logical.PatchOperation:
		return true
	}
	return false
}

func (r *request) writeMode() store.WriteMode {
	switch r.Operation {
	case logical.CreateOperation:
		return store.CreateOnly
	case logical.PatchOperation:
		return store.UpdateOnly
	}
	return store.CreateOrUpdate
}

type (
	handler    func(context.Context, *request) (*logical.Response, error)
	requestKey struct{}
)

// HandleRequest cleans a request's input on the way in, and gives errors their subject
// and status on the way out.
//
// Handlers get their fields as an input.Form, through the context, and not as the
// SDK's FieldData. FieldData.Get returns the default for a field that was not sent,
// and the SDK's validation errors quote the value, which can be a secret.
func (b *backend) HandleRequest(ctx context.Context, raw *logical.Request) (*logical.Response, error) {
	b.mount.SetPath(raw.MountPoint)
	endpoint, rest, _ := strings.Cut(raw.Path, "/")
	name, _, _ := strings.Cut(rest, "/")
	if len(name) > maxName {
		return logical.ErrorResponse("the name is %d characters, over the limit of %d", len(name), maxName), nil
	}
	req := &request{Request: raw, endpoint: endpoint, name: name, form: &input.Form{}}
	b.takeFields(req)
	if req.form.Err != nil {
		return b.errorResponse(req, req.form.Err)
	}
	ctx = context.WithValue(ctx, requestKey{}, req)
	resp, err := b.Backend.HandleRequest(ctx, req.Request)
	if err != nil {
		return b.errorResponse(req, err)
	}
	return resp, nil
}

func (h handler) callback(ctx context.Context, _ *logical.Request, _ *framework.FieldData) (*logical.Response, error) {
	return h(ctx, ctx.Value(requestKey{}).(*request))
}

// HandleExistenceCheck hides the input, which HandleRequest has yet to check.
func (b *backend) HandleExistenceCheck(ctx context.Context, req *logical.Request) (bool, bool, error) {
	bare := *req
	bare.Data = nil
	return b.Backend.HandleExistenceCheck(ctx, &bare)
}
