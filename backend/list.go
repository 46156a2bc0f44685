package backend

import (
	"context"
	"slices"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
)

func pageFields() fields {
	return fields{
		"after": inQuery(textField("Start after this name.")),
		"limit": inQuery(field(framework.TypeInt, "Return at most this many names. 0 means all.")),
	}
}

// page returns the names that a request's after and limit select, and whether
// more follow.
func (r *registry[T]) page(ctx context.Context, d *framework.FieldData) (names []string, more bool, _ error) {
	f := newForm(d)
	names, err := r.list(ctx)
	start, found := slices.BinarySearch(names, f.text("after"))
	if found {
		start++
	}
	names = names[start:]
	if limit := optional(f, "limit", 0, input.Count); limit > 0 && limit < len(names) {
		return names[:limit], true, err
	}
	return names, false, err
}

// listPath lists r's names under area, each with its info.
func listPath[T any](area, nouns string, r *registry[T], info func(*T) map[string]any) *framework.Path {
	list := func(ctx context.Context, _ *logical.Request, d *framework.FieldData) (*logical.Response, error) {
		names, _, err := r.page(ctx, d)
		if err != nil {
			return nil, err
		}
		infos := map[string]any{}
		for _, name := range names {
			if item, err := r.get(ctx, name); err != nil {
				infos[name] = map[string]any{"error": err.Error()}
			} else if item != nil {
				infos[name] = info(item)
			}
		}
		return logical.ListResponseWithInfo(names, infos), nil
	}
	return &framework.Path{
		Pattern:      area + "/?$",
		DisplayAttrs: display(nouns),
		Fields:       pageFields(),
		Operations: operations{logical.ListOperation: onActive("list", "List the "+nouns+".", list, fields{
			"keys":     field(framework.TypeStringSlice, "The names, sorted."),
			"key_info": field(framework.TypeMap, "A summary for each name."),
		})},
		HelpSynopsis:    "List the " + nouns + ".",
		HelpDescription: "Lists names in order, with a summary of each. Page through them with after and limit.",
	}
}
