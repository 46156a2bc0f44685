package backend

import (
	"github.com/hashicorp/vault/sdk/framework"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
)

// form reads a cleaned request's fields, and keeps the first error.
type form struct {
	raw map[string]any
	err error
}

func newForm(d *framework.FieldData) *form { return &form{raw: d.Raw} }

// text is a field's value; empty if it is absent, empty or null.
func (f *form) text(field string) string {
	s, _ := f.raw[field].(string)
	return s
}

func (f *form) names(field string) bool {
	_, ok := f.raw[field]
	return ok
}

func (f *form) refuse(format string, args ...any) {
	if f.err == nil {
		f.err = badRequest(format, args...)
	}
}

// set parses a field into *into. An absent field leaves it alone, and an empty
// or null one resets it to fallback.
func set[T any](f *form, field string, into *T, fallback T, parse func(string) (T, error)) {
	if !f.names(field) {
		return
	}
	*into = fallback
	if s := f.text(field); s != "" {
		value, err := parse(s)
		if err != nil {
			f.refuse("%s %s", field, err)
			return
		}
		*into = value
	}
}

// optional returns a field's value, or fallback.
func optional[T any](f *form, field string, fallback T, parse func(string) (T, error)) T {
	value := fallback
	set(f, field, &value, fallback, parse)
	return value
}

// within puts a size limit in front of parse.
func within(limit int, parse func(string) (string, error)) func(string) (string, error) {
	return func(s string) (string, error) {
		if _, err := input.Text(limit)(s); err != nil {
			return "", err
		}
		return parse(s)
	}
}
