package backend

import (
	"cmp"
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

// errorResponse gives err its subject and status.
func (b *backend) errorResponse(req *request, err error) (*logical.Response, error) {
	if hint := cmp.Or(b.kvHint(req), b.pathHint(req, err)); hint != "" {
		return logical.ErrorResponse("%s", hint), nil
	}
	status := statusOf(req, err)
	switch {
	case status == http.StatusInternalServerError:
		return nil, err
	case status == http.StatusNotFound && req.Operation == logical.ReadOperation:
		return nil, nil
	case status == http.StatusBadRequest:
		return logical.ErrorResponse("%s", b.describe(req, err)), nil
	}
	return nil, logical.CodedError(status, b.describe(req, err))
}

// statusOf is never 401 or 403, which clients take for a bad Vault token, nor
// 503, a sealed Vault.
func statusOf(req *request, err error) int {
	if errors.Is(err, store.ErrMissing) {
		return statusOfMissing(req)
	}
	if failure, ok := errors.AsType[*tokencache.Failure](err); ok {
		if failure.Class == tokencache.RateLimited {
			return http.StatusTooManyRequests
		}
		return http.StatusBadGateway
	}
	if _, ok := errors.AsType[deliveryError](err); ok {
		return http.StatusBadGateway
	}
	_, isInvalid := errors.AsType[input.ValidationError](err)
	if isInvalid || isDoubleDot(err) || errors.Is(err, store.ErrExists) {
		return http.StatusBadRequest
	}
	return http.StatusInternalServerError
}

// statusOfMissing is 400 where the caller needs the message: the CLI hides a 404's.
func statusOfMissing(req *request) int {
	readsEntry := req.Operation == logical.ReadOperation && req.endpoint != "creds"
	if readsEntry || req.Operation == logical.PatchOperation {
		return http.StatusNotFound
	}
	return http.StatusBadRequest
}

func (b *backend) describe(req *request, err error) string {
	subject := "connection"
	createAt := "config/"
	if req.endpoint == "webhooks" {
		subject = "webhook"
		createAt = "webhooks/"
	}
	message := err.Error()
	switch {
	case errors.Is(err, store.ErrMissing):
		message += " (names are case-sensitive); create it at " + b.mount.Path() + createAt + req.name
	case isDoubleDot(err):
		message = namingRule
	}
	if req.name == "" {
		return message
	}
	return fmt.Sprintf("%s %q: %s", subject, req.name, message)
}

const namingRule = "a name is letters, digits and _, with - and . only inside it, and no / or .."

var namedEndpoints = []string{"config", "creds", "refresh", "rotate", "check", "status", "webhooks"}

// kvPrefixes are what a client puts in front of a path to read it from KV version 2.
var kvPrefixes = []string{"data", "metadata", "subkeys"}

// kvHint is for clients, such as Jenkins, that take every mount for KV version 2.
func (b *backend) kvHint(req *request) string {
	if !slices.Contains(kvPrefixes, req.endpoint) {
		return ""
	}
	_, meant, _ := strings.Cut(req.Path, "/")
	if b.Route(meant) == nil {
		meant = "creds/<name>"
	}
	const hint = "%s is not a KV mount: use %[1]s%s, with no %s/ in it. " +
		"If your client adds that, set its KV engine version to 1"
	return fmt.Sprintf(hint, b.mount.Path(), meant, req.endpoint)
}

// pathHint explains a request that Vault would answer with a bare 404 or 405,
// when its name is at fault.
func (b *backend) pathHint(req *request, err error) string {
	if req.Operation == logical.ListOperation || req.Operation == logical.HelpOperation {
		return ""
	}
	if !slices.Contains(namedEndpoints, req.endpoint) {
		return ""
	}
	noPath := errors.Is(err, logical.ErrUnsupportedPath)
	writesToList := errors.Is(err, logical.ErrUnsupportedOperation) && len(req.Data) > 0
	nameless := strings.TrimSuffix(req.Path, "/") == req.endpoint
	switch {
	case nameless && (noPath || writesToList):
		return fmt.Sprintf("this needs a name: use %s%s/<name>", b.mount.Path(), req.endpoint)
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

// deliveryError is why a webhook's test failed.
type deliveryError struct{ error }
