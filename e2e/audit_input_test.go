package e2e

import (
	"archive/tar"
	"compress/gzip"
	binaryorder "encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests give the audit search its logs in the forms in which people have them.

func TestAuditSearch_AnEntryThatIsCutAnywhereIsReported(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	e.token("prod")
	whole := e.file(auditLog)
	e.must(e.login("cut", e.examplePolicy("application")).Logical().Read("avinode/creds/prod"))
	lines := strings.Split(strings.TrimSpace(e.file(auditLog)), "\n")
	entry := lines[len(lines)-1]

	beforeID := strings.Index(entry, `"token_id"`)
	for length := beforeID; length > 2; length /= 2 {
		got := e.search(whole + entry[:length] + "\n")
		assert.Equal(t, 2, got.exit, "cut at %d", length)
		assert.Equal(t, "root avinode/creds/prod", namesAndPaths(got.rows))
		assert.Contains(t, got.stderr, "may be incomplete")
		assert.Zero(t, e.search(whole+entry[:length]).exit, "still being written, at %d", length)
	}
	e.contains(e.search(entry[:beforeID]+"\n"+whole).stderr, "token-cut", "avinode/creds/prod")
}

func TestAuditSearch_GivesTheSameRowsInAnyEncoding(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	before := e.file(auditLog)
	reader := e.sys("auth/token/create", data{"meta": data{"role": "Zürich 東京"}}).Auth.ClientToken
	e.must(e.with(reader).Read("avinode/creds/prod"))
	lines := strings.SplitAfter(strings.TrimPrefix(e.file(auditLog), before), "\n")
	entry := lines[len(lines)-2]
	want := e.search(entry)
	require.Contains(t, want.rows, "Zürich 東京")

	inUTF16 := func(order binaryorder.AppendByteOrder) string {
		var encoded []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(entry, "\n", "\r\n"))) {
			encoded = order.AppendUint16(encoded, unit)
		}
		return string(encoded)
	}
	for name, log := range map[string]string{
		"a byte-order mark":   "\ufeff" + entry,
		"a prefix in UTF-8":   "nœud-東京 │ " + entry,
		"a prefix in Latin-1": "Z\xfcrich caf\xe9 " + entry,
		"UTF-16":              inUTF16(binaryorder.LittleEndian),
		"big-endian UTF-16":   inUTF16(binaryorder.BigEndian),
	} {
		assert.Equal(t, want, e.search(log), name)
	}
}

func TestAuditSearch_ReadsAContainersOutputFromAnyNamespace(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	e.sys("sys/audit/file", data{"type": "file", "options": data{"file_path": "stdout"}})
	e.configure("prod", nil)
	id := fmt.Sprint(e.read("creds/prod").Data["token_id"])
	e.eventually(5*time.Second, "our own log line", func() bool { return len(e.logged("token issued.*"+id)) > 0 })
	who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", id)
	who.Stdin = strings.NewReader(e.vault.Log())
	who.Env = append(who.Env, "AUDIT_DEVICE=file", "VAULT_NAMESPACE=eu")
	e.contains(e.output(who), "avinode/creds/prod")
}

func TestAuditSearch_ReadsItsInputOrSaysThatItCannot(t *testing.T) {
	tool(t, "jq")
	t.Parallel()
	e, dir := &env{T: t}, t.TempDir()
	const id = "0123456789abcdef"
	const entry = `prefix {"type":"response","auth":{"display_name":"app"},"response":{"data":{"access_token":"x","token_id":"` + id + `"}}}` + "\n"
	const logLine = "2027-03-02T12:00:00.000Z [INFO]  secrets.avinode: token issued: token_id=" + id + "\n"
	const jsonLine = `{"@level":"info","@message":"token issued","token_id":"` + id + `"}` + "\n"
	packed := gzipped(entry + strings.Repeat(`{"type":"request"}`+"\n", 100))
	for name, tc := range map[string]struct {
		content string
		exit    int
		found   bool
	}{
		"plain":        {entry + `{"type":"requ`, 0, true},
		"gzip":         {packed, 0, true},
		"tar":          {e.tarred(logLine, entry), 0, true},
		"tar.gz":       {gzipped(e.tarred(entry, logLine)), 0, true},
		"two tars":     {e.tarred(logLine) + e.tarred(entry), 0, true},
		"cut gzip":     {packed[:len(packed)-4], 2, true},
		"cut entry":    {entry + entry[:len(entry)-3], 2, true},
		"server log":   {"==> Vault server started!\n" + logLine + entry, 0, true},
		"JSON log":     {jsonLine + entry, 0, true},
		"no audit":     {logLine + jsonLine, 2, false},
		"run on":       {entry + entry[:len(entry)-3] + logLine, 2, true},
		"run on JSON":  {entry + entry[:len(entry)-3] + jsonLine, 2, true},
		"cut in two":   {entry + entry[:40] + logLine + entry[40:], 2, true},
		"cut before":   {entry[:50] + "\n" + entry, 2, true},
		"JSON in log":  {"[WARN]  core: answer={\"a\":\n" + entry, 0, true},
		"empty":        {"", 1, false},
		"other token":  {strings.ReplaceAll(entry, id, "fedcba9876543210"), 1, false},
		"Docker":       {fmt.Sprintf(`{"log":%q}`, entry), 0, true},
		"NULs":         {logLine + "\x00\x00\x00" + entry + "\x00\x00", 0, true},
		"colours":      {"\x1b[1m==> Z\xfcrich\x1b[m\x0f\r\n\t{0x1, 0x2}\n" + entry, 0, true},
		"a sidecar":    {`{"time":"a","type":"b","request":{"path":"c"}}` + "\n" + entry, 0, true},
		"a web server": {`{"type":"request","response":"ok"}` + "\n" + entry, 0, true},
		"flattened":    {strings.Replace(entry, `"app"`, `"app","policies":"a,b"`, 1), 0, true},
		"long error":   {"[WARN]  core:\n  | Get \"https://a\": {\n  |   \"error\": \"b\"\n  | }\n" + entry, 0, true},
		"zip":          {"PK\x03\x04\xff", 2, false},
	} {
		t.Run(name, func(t *testing.T) {
			fromFiles := []string{id, e.save(dir, "empty", ""), e.save(dir, "a log", tc.content)}
			fromStdin := []string{id}
			for _, args := range [][]string{fromFiles, fromStdin} {
				cmd := exec.Command("../scripts/who-had-token.sh", args...)
				cmd.Stdin = strings.NewReader(tc.content)
				cmd.Env = append(os.Environ(), "AUDIT_DEVICE=")
				out, _ := cmd.CombinedOutput()
				assert.Equal(t, tc.exit, cmd.ProcessState.ExitCode(), "%s", out)
				assert.Equal(t, tc.found, strings.Contains(string(out), "\tapp\t"), "whether there is a row in: %s", out)
			}
		})
	}
	missing := exec.Command("../scripts/who-had-token.sh", id, dir+"/missing")
	e.contains(missing.Run(), "exit status 2")
}

func gzipped(text string) string {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	fmt.Fprint(w, text)
	_ = w.Close()
	return packed.String()
}

func (e *env) tarred(logs ...string) string {
	var archive strings.Builder
	w := tar.NewWriter(&archive)
	for i, log := range logs {
		e.check(w.WriteHeader(&tar.Header{
			Name: fmt.Sprint("audit.log.", i), Size: int64(len(log)),
			Format: tar.FormatGNU, Uid: 1000650000, Gid: 1000650000, // As on OpenShift, and too large to be stored as text.
		}))
		fmt.Fprint(w, log)
	}
	e.check(w.Close())
	return archive.String()
}

func TestAuditSearch_AccountsForEveryLine(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	e.configure("other", nil)
	whole := e.addedTo(auditLog, func() { e.token("prod") })
	// It does not name the token, so nothing else gives it away.
	request, entry, _ := strings.Cut(e.addedTo(auditLog, func() { e.token("other") }), "\n")
	const serverLine = "2027-03-02T12:00:00.000Z [INFO]  core: a message "
	const notText, cut = "not text", "cut short, or inside other text"

	type damage struct{ log, says string }
	cases := map[string]damage{
		"a compressed log at the end":      {whole + gzipped(whole), notText},
		"a compressed log in the middle":   {whole + gzipped(whole) + whole, notText},
		"a compressed log as a prefix":     {whole + "\x1f\x8b\x08\x00 " + whole, notText},
		"UTF-16 at the end":                {whole + strings.Join(strings.Split(entry, ""), "\x00"), notText},
		"a line of NULs":                   {whole + "\x00\x00\x00\n" + whole, notText},
		"an archive with a compressed log": {e.tarred(whole, gzipped(whole)), notText},
		"two entries on a line":            {whole + request + entry, cut},
		"an entry in other JSON":           {whole + `{"@level":"info","record":` + strings.TrimSpace(entry) + "}\n", cut},
		"an entry in a string":             {whole + fmt.Sprintf(`{"message":%q}`, entry) + "\n", cut},
		"the middle of an entry":           {whole + serverLine + `secret","mount_point":"avinode/"` + "\n", cut},
	}
	for length := len(entry) - 2; length > 6; length /= 2 {
		end := entry[len(entry)-length:]
		cases[fmt.Sprint("the last ", length)] = damage{end + whole, cut}
		cases[fmt.Sprint("the last ", length, ", after a server's line")] = damage{whole + serverLine + end, cut}
		cases[fmt.Sprint("the last ", length, ", as a prefix")] = damage{whole + strings.TrimSpace(end) + request + "\n", cut}
	}
	for name, tc := range cases {
		got := e.search(tc.log)
		assert.Equal(t, 2, got.exit, name)
		assert.Contains(t, got.stderr, tc.says, name)
		assert.Contains(t, got.rows, "avinode/creds/prod", name)
	}
}

func TestAuditSearch_ReadsDockersAndJournaldsJSON(t *testing.T) {
	tool(t, "jq")
	e := newVault(t, nil)
	auditLog := e.audit()
	e.configure("prod", nil)
	reader := e.sys("auth/token/create", data{"meta": data{"role": "Zürich"}}).Auth.ClientToken
	e.must(e.with(reader).Read("avinode/creds/prod"))
	e.sys("sys/wrapping/unwrap", data{"token": e.wrap(e.vault.Client, "avinode/creds/prod", nil)})
	log := e.vault.Log() + e.file(auditLog)
	want := e.search(log)
	require.Zero(t, want.exit, want.stderr)
	require.Equal(t, 3, strings.Count(want.rows, "127.0.0.1"))

	record := func(fields data) string {
		encoded, err := json.Marshal(fields)
		e.check(err)
		return string(encoded) + "\n"
	}
	docker := func(stream, text string) string { return record(data{"log": text, "stream": stream}) }
	journald := func(message any) string { return record(data{"MESSAGE": message, "_PID": "1"}) }
	eachLine := func(wrap func(string) string) (wrapped string) {
		for line := range strings.Lines(log) {
			wrapped += wrap(line)
		}
		return wrapped
	}
	fromDocker := eachLine(func(line string) string { return docker("stdout", line) })
	// firstPart is the first 16 KiB of a long line, which Docker gives a record of their own.
	firstPart := func(start string) string { return docker("stdout", fmt.Sprintf("%16384s", start)) }
	fromJournald := eachLine(func(line string) string { return journald(strings.TrimSpace(line)) })

	for name, wrapped := range map[string]string{
		"Docker":                        fromDocker,
		"Docker, compressed":            gzipped(fromDocker),
		"Docker, half a line at last":   fromDocker + firstPart(`{"auth":{"a`),
		"Docker, half a record at last": fromDocker + `{"log":"{\"auth`,
		"Docker, with each line split": eachLine(func(line string) string {
			at := min(100, len(line)-1)
			return firstPart(line[:at]) + docker("stderr", "[INFO] between\n") + docker("stdout", line[at:])
		}),
		"records with no newline":   eachLine(func(line string) string { return docker("stdout", strings.TrimSpace(line)) }),
		"journald":                  fromJournald,
		"journald, with some bytes": fromJournald + journald([]int{27, '[', '0', 'm'}),
	} {
		assert.Equal(t, want, e.search(wrapped), name)
	}

	for says, wrapped := range map[string]string{
		"cut short":         fromDocker + docker("stdout", `{"auth":{"a`+"\n"),
		"Run it with --all": fromJournald + journald(nil),
		"names the token":   fromDocker + firstPart(`{"token_id":"`+tokenID(e.token("prod"))) + `{"type":"request"}`,
	} {
		got := e.search(wrapped)
		assert.Equal(t, 2, got.exit, says)
		assert.Equal(t, want.rows, got.rows, says)
		assert.Contains(t, got.stderr, says)
	}
}
