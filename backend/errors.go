package backend

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// failure gives err its subject and status. The status is never 401 or 403,
// which clients take for a bad Vault token, nor 503, a sealed Vault.
func (b *backend) failure(req *request, err error) (*logical.Response, error) {
	if hint := b.pathHint(req, err); hint != "" {
		return logical.ErrorResponse("%s", hint), nil
	}
	subject := "connection"
	home := "config"
	if req.area == "webhooks" {
		subject = "webhook"
		home = "webhooks"
	}
	status := http.StatusBadRequest
	message := err.Error()
	_, refused := errors.AsType[input.Refusal](err)
	noToken, _ := errors.AsType[*tokencache.Failure](err)
	switch missing := errors.Is(err, store.ErrMissing); {
	case missing && req.Operation == logical.ReadOperation && req.area != "creds":
		return nil, nil
	case missing:
		message += fmt.Sprintf(" (names are case-sensitive); create it at %s%s/%s", b.mount.Path(), home, req.name)
		if req.Operation == logical.PatchOperation {
			status = http.StatusNotFound
		}
	case noToken != nil && noToken.Class == tokencache.RateLimited:
		status = http.StatusTooManyRequests
	case noToken != nil || errors.As(err, new(undelivered)):
		status = http.StatusBadGateway
	case !refused && isDoubleDot(err):
		message = namingRule
	case !refused:
		return nil, err
	}
	if req.name != "" {
		message = fmt.Sprintf("%s %q: %s", subject, req.name, message)
	}
	if status == http.StatusBadRequest {
		return logical.ErrorResponse("%s", message), nil
	}
	return nil, logical.CodedError(status, message)
}

const namingRule = "a name is letters, digits and _, with - and . only inside it, and no / or .."

var namedAreas = []string{"config", "creds", "refresh", "rotate", "check", "status", "webhooks"}

// pathHint explains a request that Vault would answer with a bare 404 or 405,
// when its name is at fault.
func (b *backend) pathHint(req *request, err error) string {
	noPath := errors.Is(err, logical.ErrUnsupportedPath)
	noOperation := errors.Is(err, logical.ErrUnsupportedOperation)
	switch nameless := strings.TrimSuffix(req.Path, "/") == req.area; {
	case !slices.Contains(namedAreas, req.area), req.Operation == logical.ListOperation, req.Operation == logical.HelpOperation:
		return ""
	case nameless && (noPath || noOperation && len(req.Data) > 0):
		return fmt.Sprintf("this needs a name: use %s%s/<name>", b.mount.Path(), req.area)
	case noPath:
		return "the name is not valid: " + namingRule
	}
	return ""
}

// isDoubleDot reports whether storage refused a name for holding "..", as Vault's
// does and OpenBao's does not. Storage errors cross gRPC as text.
func isDoubleDot(err error) bool {
	return err != nil && strings.Contains(err.Error(), logical.ErrRelativePath.Error())
}

// undelivered is why a webhook's test failed.
type undelivered struct{ error }
