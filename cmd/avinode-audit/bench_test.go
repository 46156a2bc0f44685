//go:build linux

package main

import (
	"bufio"
	"cmp"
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

var (
	megabytes   = flag.Int64("megabytes", 200, "the size of the benchmarks' logs")
	otherBinary = flag.String("binary", "", "another avinode-audit to measure, such as a release's")
)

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

// readerRequests has a reader log in, read our token, and make two requests of another engine.
func readerRequests(b *testing.B) string {
	return template(b, `"path":"auth/approle/login"`) +
		template(b, `"token_id":"`+firstTokenID(b)+`"`) +
		template(b, `"mount_type":"kv"`) +
		template(b, `"operation":"read","path":"spare/creds/prod"`)
}

// writeLogs writes four files, which repeat some requests with new IDs and tokens.
func writeLogs(b *testing.B, requests string) (dir string) {
	dir = b.TempDir()
	n := 0
	for i := range 4 {
		file, err := os.Create(filepath.Join(dir, fmt.Sprint("audit.log.", i)))
		require.NoError(b, err)
		w := bufio.NewWriter(file)
		for size := int64(0); size < *megabytes*1e6/4; size += int64(len(requests)) {
			n++
			_, _ = w.WriteString(strings.ReplaceAll(requests, mark, fmt.Sprintf("%08x", n)))
		}
		require.NoError(b, w.Flush())
		require.NoError(b, file.Close())
	}
	return dir
}

// measure runs the command as a process.
func measure(b *testing.B, binary string, args ...string) {
	var cpu time.Duration
	var peakKiB int64
	for b.Loop() {
		cmd := exec.Command(cmp.Or(*otherBinary, binary), args...)
		require.NoError(b, cmd.Run())
		cpu += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
		peakKiB = max(peakKiB, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	}
	b.ReportMetric(float64(*megabytes)*float64(b.N)/cpu.Seconds(), "MB/CPU-s")
	b.ReportMetric(float64(peakKiB)*1024/1e6, "peak-MB")
}

func BenchmarkReview(b *testing.B) {
	binary, logs := build(b), writeLogs(b, readerRequests(b))
	id := firstTokenID(b)
	aRead := strings.ReplaceAll(template(b, `"token_id":"`+id+`"`), mark, "00000001")
	accessor := regexp.MustCompile(`"accessor":"([^"]+)"`).FindStringSubmatch(aRead)[1]

	for _, tc := range []struct {
		name string
		args []string
	}{
		{"access", []string{"access"}},
		{"token-id", []string{"access", "-token-id", id}},
		{"another period", []string{"access", "-since=2100-01-01"}},
		{"another connection", []string{"access", "-connection=test"}},
		{"changes", []string{"changes"}},
		{"tokens of another role", []string{"tokens", "-caller=jobs"}},
		{"tokens of one accessor", []string{"tokens", "-caller", accessor}},
		{"tokens of all logins", []string{"tokens", "-caller=billing"}},
	} {
		b.Run(tc.name, func(b *testing.B) { measure(b, binary, append(tc.args, logs)...) })
	}
	b.Run("a run ID for each login", func(b *testing.B) {
		requests := strings.ReplaceAll(readerRequests(b), `"metadata":{`, `"metadata":{"run_id":"`+mark+`",`)
		measure(b, binary, "access", writeLogs(b, requests))
	})
}

// journaldFields are those that journald adds to a service's output.
const journaldFields = `"__CURSOR":"s=739ad463348b4ceca5a9e69c95a3c93f;i=4ece7;b=6c7c6013a8c04f0d9bd3a5e1a6f2b7d1;m=4fc72436e;t=4c508a72423d9;x=d3e561",` +
	`"__REALTIME_TIMESTAMP":"1798179702586958","__MONOTONIC_TIMESTAMP":"21415215982","_BOOT_ID":"6c7c6013a8c04f0d9bd3a5e1a6f2b7d1",` +
	`"PRIORITY":"6","SYSLOG_FACILITY":"3","SYSLOG_IDENTIFIER":"vault","_TRANSPORT":"stdout","_STREAM_ID":"1f0e4d5c9a8b4c7d8e6f5a4b3c2d1e0f",` +
	`"_PID":"42","_UID":"998","_GID":"998","_COMM":"vault","_EXE":"/usr/bin/vault","_CMDLINE":"/usr/bin/vault server","_CAP_EFFECTIVE":"4000",` +
	`"_SYSTEMD_CGROUP":"/system.slice/vault.service","_SYSTEMD_UNIT":"vault.service","_SYSTEMD_SLICE":"system.slice",` +
	`"_SYSTEMD_INVOCATION_ID":"0a1b2c3d4e5f60718293a4b5c6d7e8f9","_MACHINE_ID":"5833158886a8445e801d437313d25eff","_HOSTNAME":"node-1"`

func BenchmarkForms(b *testing.B) {
	binary := build(b)
	for _, form := range []struct {
		name string
		wrap func(line string) string
	}{
		{"plain", func(line string) string { return line }},
		{"syslog", func(line string) string { return "Mar  2 12:00:00 node-1 vault[42]: " + line }},
		{"Kubernetes", func(line string) string { return "2027-03-02T12:00:00.1Z stdout F " + line }},
		{"Docker", func(line string) string {
			return fmt.Sprintf(`{"log":%q,"stream":"stdout","time":"2027-03-02T12:00:00.1Z"}`, line+"\n")
		}},
		{"journald", func(line string) string { return fmt.Sprintf(`{%s,"MESSAGE":%q}`, journaldFields, line) }},
		{"CSV", func(line string) string {
			return `"` + strings.ReplaceAll(line, `"`, `""`) + `",2027-03-02T12:00:00.1Z,node-1`
		}},
	} {
		b.Run(form.name, func(b *testing.B) {
			requests := ""
			for line := range strings.Lines(readerRequests(b)) {
				requests += form.wrap(strings.TrimSpace(line)) + "\n"
			}
			measure(b, binary, "access", writeLogs(b, requests))
		})
	}
}
