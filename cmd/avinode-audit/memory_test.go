//go:build linux

package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func build(t testing.TB) (binary string) {
	binary = filepath.Join(t.TempDir(), "avinode-audit")
	out, err := exec.Command("../../scripts/build.sh", "v0.0.0-test", binary, "avinode-audit").CombinedOutput()
	require.NoError(t, err, "%s", out)
	return binary
}

func TestMain_DoesNotExit2IfMemoryRunsOut(t *testing.T) {
	const zstdThatNeeds512MiB = "\x28\xb5\x2f\xfd\x00\x98\x0a\x00\x00a\x0b\x00\x00a"
	cmd := exec.Command("sh", "-c", `ulimit -c 0 && ulimit -d 400000 && exec "$0" access -`, build(t))
	cmd.Stdin = strings.NewReader(zstdThatNeeds512MiB)
	assert.ErrorContains(t, cmd.Run(), "signal: aborted")
}
