package backend

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
)

const maxName = 128

// HandleRequest cleans a request's input on the way in, and names its subject
// in errors on the way out. Input is checked before the framework sees it
// because the framework's errors quote the value, which can be a secret.
func (b *backend) HandleRequest(ctx context.Context, req *logical.Request) (*logical.Response, error) {
	if mount := req.MountPoint; mount != *b.mount.Load() {
		b.mount.Store(&mount)
	}
	area, rest, _ := strings.Cut(req.Path, "/")
	name, _, _ := strings.Cut(rest, "/")
	if len(name) > maxName {
		return logical.ErrorResponse("the name is %d characters, over the limit of %d", len(name), maxName), nil
	}

	var resp *logical.Response
	req, err := b.cleaned(req)
	if err == nil {
		resp, err = b.Backend.HandleRequest(ctx, req)
	}
	failure, ok := errors.AsType[*statusError](err)
	if !ok {
		return resp, err
	}
	message := failure.message
	switch {
	case name != "" && area == "webhooks":
		message = fmt.Sprintf("webhook %q: %s", name, message)
	case name != "":
		message = fmt.Sprintf("connection %q: %s", name, message)
	}
	if failure.status == http.StatusBadRequest {
		return logical.ErrorResponse("%s", message), nil
	}
	return nil, logical.CodedError(failure.status, message)
}

// HandleExistenceCheck hides the input, which HandleRequest has yet to check.
func (b *backend) HandleExistenceCheck(ctx context.Context, req *logical.Request) (bool, bool, error) {
	bare := *req
	bare.Data = nil
	return b.Backend.HandleExistenceCheck(ctx, &bare)
}

// cleaned returns req with each known field as a clean string.
func (b *backend) cleaned(req *logical.Request) (*logical.Request, error) {
	isRead := req.Operation == logical.ReadOperation || req.Operation == logical.ListOperation
	isWrite := req.Operation == logical.CreateOperation || req.Operation == logical.UpdateOperation || req.Operation == logical.PatchOperation
	if len(req.Data) == 0 || !isRead && !isWrite {
		return req, nil
	}
	path := b.Route(req.Path)
	if path == nil {
		return req, nil
	}
	clean := *req
	clean.Data = maps.Clone(req.Data)
	for _, field := range slices.Sorted(maps.Keys(req.Data)) {
		schema := path.Fields[field]
		if schema == nil && isWrite {
			return nil, unknownField(field, path)
		}
		if schema == nil {
			continue // Clients add query parameters of their own; the framework warns.
		}
		value, err := cleanValue(req.Data[field], schema)
		if err != nil {
			return nil, badRequest("%s %s", field, err)
		}
		clean.Data[field] = value
	}
	return &clean, nil
}

func cleanValue(raw any, schema *framework.FieldSchema) (string, error) {
	s, isString := raw.(string)
	switch v := raw.(type) {
	case nil, string:
	case float64:
		s = strconv.FormatFloat(v, 'f', -1, 64)
	case bool, int, int64, json.Number:
		s = fmt.Sprint(v)
	default:
		return "", errors.New("must be one value, given once, and not a list or an object")
	}
	clean := input.Line
	if schema.DisplayAttrs.EditType == editFile {
		clean = input.Lines
	}
	s, err := clean(s)
	if err != nil || s == "" {
		return "", err
	}
	switch schema.Type {
	case framework.TypeBool:
		s = strings.ToLower(s)
		_, err = input.Bool(s)
	case framework.TypeInt:
		_, err = input.Count(s)
	case framework.TypeDurationSecond:
		_, err = input.Seconds(s)
	default:
		if !isString { // A long number has lost digits on its way here.
			err = errors.New("must be a JSON string; put it in quotes")
		}
	}
	return s, err
}

var fieldShape = regexp.MustCompile(`^[a-z_-]{1,32}$`)

func unknownField(field string, path *framework.Path) error {
	known := slices.DeleteFunc(slices.Sorted(maps.Keys(path.Fields)), func(f string) bool { return f == "name" })
	if meant := input.Suggest(field, known); meant != "" {
		return badRequest("unknown field %q; did you mean %s?", field, meant)
	}
	// A secret that holds "=", typed without its field name, arrives as one.
	shown := ""
	if fieldShape.MatchString(field) {
		shown = " " + strconv.Quote(field)
	}
	if len(known) == 0 {
		return badRequest("unknown field%s; this path takes none", shown)
	}
	return badRequest("unknown field%s; this path takes %s", shown, strings.Join(known, ", "))
}
