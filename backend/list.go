package backend

import (
	"context"
	"errors"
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

// entry is an item, or why it cannot be read.
type entry[T any] struct {
	name string
	item *T
	err  error
}

// page returns the entries that f's after and limit select, and whether more follow.
func page[T any](ctx context.Context, m *store.Mirror[T], f *input.Form) (entries []entry[T], more bool, _ error) {
	limit := input.Get(f, "limit", 0, input.Count)
	if f.Err != nil {
		return nil, false, f.Err
	}
	if limit == 0 {
		_, _ = m.All(ctx) // It loads many at once; each error comes again below.
	}
	names, err := m.Names(ctx)
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name <= f.Values["after"] }) {
		if limit > 0 && len(entries) == limit {
			return entries, true, nil
		}
		if item, err := m.Get(ctx, name); !errors.Is(err, store.ErrMissing) {
			entries = append(entries, entry[T]{name, item, err})
		}
	}
	return entries, false, err
}

// listOperation lists m's names, each with its info.
func listOperation[T any](nouns string, m *store.Mirror[T], info func(*T) map[string]any) *framework.PathOperation {
	return onActive("list", "List the "+nouns+".", func(ctx context.Context, req *request) (*logical.Response, error) {
		entries, _, err := page(ctx, m, req.form)
		names := []string{}
		infos := map[string]any{}
		for _, e := range entries {
			names = append(names, e.name)
			if e.err == nil {
				infos[e.name] = info(e.item)
			} else {
				infos[e.name] = map[string]any{"state": "failing", "error": e.err.Error()}
			}
		}
		return logical.ListResponseWithInfo(names, infos), err
	}, fields{
		"keys":     field(framework.TypeStringSlice, "The names, sorted."),
		"key_info": field(framework.TypeMap, "A summary for each name."),
	})
}

// listPath is a path that only lists.
func listPath[T any](area, nouns string, m *store.Mirror[T], info func(*T) map[string]any) *framework.Path {
	return &framework.Path{
		Pattern:         area + "/?$",
		DisplayAttrs:    display(nouns),
		Fields:          pageFields(),
		Operations:      operations{logical.ListOperation: listOperation(nouns, m, info)},
		HelpSynopsis:    "List the " + nouns + ".",
		HelpDescription: "Lists names in order, with a summary of each. Page through them with after and limit.",
	}
}
