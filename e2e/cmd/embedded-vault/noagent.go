//go:build noagent

package main

import (
	"context"
	"errors"
)

func agent(context.Context, string) error {
	return errors.New("this build leaves Vault Agent out; make e2e builds bin/embedded-vault, which has it")
}
