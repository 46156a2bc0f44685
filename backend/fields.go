package backend

import (
	"cmp"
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

// takeFields moves the fields that the path knows from req.Data to req.form.
func (b *backend) takeFields(req *request) {
	isRead := req.Operation == logical.ReadOperation || req.Operation == logical.ListOperation
	isWrite := req.Operation == logical.CreateOperation || req.Operation == logical.UpdateOperation || req.Operation == logical.PatchOperation
	if len(req.Data) == 0 || !isRead && !isWrite {
		return
	}
	path := b.Route(req.Path)
	given := req.Data
	if path == nil || path.Operations[req.Operation] == nil {
		return
	}
	req.Request = new(*req.Request)
	req.form.Values = map[string]string{}
	req.Data = map[string]any{}
	for _, field := range slices.Sorted(maps.Keys(given)) {
		switch schema := path.Fields[field]; {
		case schema == nil && isWrite && isOutput(path, field):
			req.form.Values[field], _ = given[field].(string)
		case schema == nil && isWrite:
			req.form.Refuse("%s", unknownField(field, path))
		case schema == nil || field == "name":
			req.Data[field] = given[field] // The framework warns that it is ignored.
		default:
			value, err := cleanValue(field, given[field], schema)
			req.form.Values[field] = value
			if err != nil {
				req.form.Refuse("%s %s", field, err)
			}
		}
	}
}

// isOutput reports whether a read of a stored entry returns field. Tools such as
// Ansible write back all that they have read.
func isOutput(path *framework.Path, field string) bool {
	return path.ExistenceCheck != nil && path.Operations[logical.ReadOperation].Properties().Responses[http.StatusOK][0].Fields[field] != nil
}

func cleanValue(field string, raw any, schema *framework.FieldSchema) (string, error) {
	if list, ok := raw.([]any); ok && schema.Type == framework.TypeCommaStringSlice {
		items := make([]string, len(list))
		errs := make([]error, len(list))
		for i, item := range list {
			items[i], errs[i] = cleanValue(field, item, textField(""))
		}
		return strings.Join(items, ","), cmp.Or(errs...)
	}
	s, isString := raw.(string)
	if n, ok := raw.(float64); ok {
		raw = json.Number(strconv.FormatFloat(n, 'f', -1, 64))
	}
	switch raw.(type) {
	case bool, int, int64, json.Number:
		if schema.Type == framework.TypeString { // A long number has lost digits on its way here.
			return "", errors.New("must be a JSON string; put it in quotes")
		}
		return fmt.Sprint(raw), nil
	}
	switch {
	case raw != nil && !isString:
		return "", errors.New("must be one value, given once, and not a list or an object")
	case schema.DisplayAttrs.EditType == editFile:
		return input.Lines(s)
	case schema.DisplayAttrs.Sensitive, field == "client_id", field == "jwt_audience":
		return input.Line(s) // Each character counts.
	}
	return input.Words(s)
}

var fieldShape = regexp.MustCompile(`^[a-z_-]{1,32}$`)

func unknownField(field string, path *framework.Path) string {
	known := slices.DeleteFunc(slices.Sorted(maps.Keys(path.Fields)), func(f string) bool { return f == "name" })
	if meant := input.Suggest(field, known); meant != "" {
		return fmt.Sprintf("unknown field %q; did you mean %s?", field, meant)
	}
	// A secret that holds "=", typed without its field name, arrives as one.
	shown := ""
	if fieldShape.MatchString(field) {
		shown = " " + strconv.Quote(field)
	}
	if len(known) == 0 {
		return fmt.Sprintf("unknown field%s; this path takes none", shown)
	}
	return fmt.Sprintf("unknown field%s; this path takes %s", shown, strings.Join(known, ", "))
}
