package backend

import (
	"context"
	"slices"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

func pageFields() fields {
	return fields{
		"after": inQuery(textField("Start after this name.")),
		"limit": inQuery(field(framework.TypeInt, "Return at most this many names. 0 means all.")),
	}
}

// page returns the names that a request's after and limit select, and whether
// more follow.
func page[T any](ctx context.Context, m *store.Mirror[T], f *input.Form) (names []string, more bool, _ error) {
	limit := input.Get(f, "limit", 0, input.Count)
	if f.Err != nil {
		return nil, false, f.Err
	}
	names, err := m.Names(ctx)
	start, found := slices.BinarySearch(names, f.Values["after"])
	if found {
		start++
	}
	names = names[start:]
	if limit > 0 && limit < len(names) {
		return names[:limit], true, err
	}
	return names, false, err
}

// listPath lists m's names under area, each with its info.
func listPath[T any](area, nouns string, m *store.Mirror[T], info func(*T) map[string]any) *framework.Path {
	list := func(ctx context.Context, req *request) (*logical.Response, error) {
		names, _, err := page(ctx, m, req.form)
		if err != nil {
			return nil, err
		}
		infos := map[string]any{}
		for _, name := range names {
			if item, err := m.Get(ctx, name); err == nil {
				infos[name] = info(item)
			} else if store.UnlessMissing(err) != nil {
				infos[name] = map[string]any{"error": err.Error()}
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
