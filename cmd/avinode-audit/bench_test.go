//go:build linux

package main

import (
	"bufio"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var megabytes = flag.Int64("megabytes", 200, "the size of BenchmarkReview's logs")

const mark = "########"

var (
	requestID  = regexp.MustCompile(`"id":"[0-9a-f]{8}-`)
	vaultToken = regexp.MustCompile(`(accessor|client_token)":"hmac-sha256:[0-9a-f]{8}`)
)

// template returns the two entries of the fixture's first request that has text in it. In
// place of the start of its ID and of its Vault token, they have a mark.
func template(b *testing.B, text string) string {
	lines := strings.SplitAfter(textOf(b, vaultLog), "\n")
	for i, line := range lines {
		if strings.Contains(line, text) && strings.Contains(line, `"type":"response"`) {
			pair := requestID.ReplaceAllString(lines[i-1]+line, `"id":"`+mark+"-")
			return vaultToken.ReplaceAllString(pair, `$1":"hmac-sha256:`+mark)
		}
	}
	b.Fatalf("no response has %s", text)
	return ""
}

// writeLogs writes four files, in which each reader logs in, reads our token, and makes two
// requests of another engine.
func writeLogs(b *testing.B) (paths []string) {
	requests := []string{
		template(b, `"path":"auth/approle/login"`),
		template(b, `"token_id":"`+firstTokenID(b)+`"`),
		template(b, `"mount_type":"kv"`),
		template(b, `"operation":"read","path":"spare/creds/prod"`),
	}
	dir := b.TempDir()
	reader := 0
	for i := range 4 {
		file, err := os.Create(filepath.Join(dir, fmt.Sprint("audit.log.", i)))
		require.NoError(b, err)
		w := bufio.NewWriter(file)
		for size := int64(0); size < *megabytes*1e6/4; reader++ {
			for _, request := range requests {
				n, _ := w.WriteString(strings.ReplaceAll(request, mark, fmt.Sprintf("%08x", reader)))
				size += int64(n)
			}
		}
		require.NoError(b, w.Flush())
		require.NoError(b, file.Close())
		paths = append(paths, file.Name())
	}
	return paths
}

// BenchmarkReview runs each command, and the script that it replaces, as a process.
func BenchmarkReview(b *testing.B) {
	binary := build(b)
	logs := writeLogs(b)
	id := firstTokenID(b)
	aRead := strings.ReplaceAll(template(b, `"token_id":"`+id+`"`), mark, "00000001")
	accessor := regexp.MustCompile(`"accessor":"([^"]+)"`).FindStringSubmatch(aRead)[1]

	for _, tc := range []struct {
		name    string
		command []string
	}{
		{"who-had-token.sh", []string{"../../scripts/who-had-token.sh", id}},
		{"token-id", []string{binary, "access", "-token-id", id}},
		{"access", []string{binary, "access"}},
		{"changes", []string{binary, "changes"}},
		{"tokens of another role", []string{binary, "tokens", "-caller=jobs"}},
		{"tokens of one accessor", []string{binary, "tokens", "-caller", accessor}},
		{"tokens of all logins", []string{binary, "tokens", "-caller=billing"}},
	} {
		b.Run(tc.name, func(b *testing.B) {
			var cpu time.Duration
			var peakKiB int64
			for b.Loop() {
				cmd := exec.Command(tc.command[0], append(tc.command[1:], logs...)...)
				cmd.Env = append(os.Environ(), "AUDIT_DEVICE=")
				require.NoError(b, cmd.Run())
				cpu += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
				peakKiB = max(peakKiB, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
			}
			b.ReportMetric(float64(*megabytes)*float64(b.N)/cpu.Seconds(), "MB/CPU-s")
			b.ReportMetric(float64(peakKiB)*1024/1e6, "peak-MB")
		})
	}
}
