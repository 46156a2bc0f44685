package auditlog_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// These are the forms in which people have a log. Each follows its tool's documentation.

const (
	serverLine = `2027-03-02T12:00:00.000Z [WARN]  secrets.avinode: failed: error="{\"error\":\"a\"}" token_id=0123456789abcdef`
	serverJSON = `{"@level":"info","@message":"successful mount","namespace":"","type":"avinode","alias":{"mount_type":"approle"}}`
	syslog     = "Mar  2 12:00:00 node-1 vault[42]: "
)

type object = map[string]any

func record(fields any) string {
	return string(must(json.Marshal(fields))) + "\n"
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// envelopes each take a line with no newline.
var envelopes = map[string]func(line string) string{
	"plain":               func(l string) string { return l + "\n" },
	"CRLF":                func(l string) string { return l + "\r\n" },
	"CR":                  func(l string) string { return l + "\r" },
	"a device's prefix":   func(l string) string { return "nœud-東京 │ " + l + "\n" },
	"a prefix in Latin-1": func(l string) string { return "Z\xfcrich {a} " + l + "\n" },
	"syslog":              func(l string) string { return syslog + l + "#012\n" },
	"syslog with data":    func(l string) string { return `<14>1 2027-03-02T12:00:00Z a vault 42 - [meta id="1"] ` + l + "\n" },
	"Loki's labels":       func(l string) string { return `2027-03-02T12:00:00Z {app="vault"} ` + l + "\n" },
	"the server's output": func(l string) string {
		return "\x1b[1m==> Vault server started!\x1b[m\n\n" + serverLine + "\n  | Get: {\n  |   \"error\": \"b\"\n  | }\n  | in \"a\":\n}\n" + l + "\n" + serverJSON + "\n"
	},
	"a sidecar's output": func(l string) string {
		return `{"time":1,"type":"request","request":"GET /","ports":[1,2]}` + "\n" + l + "\n"
	},
	"Docker":        func(l string) string { return docker("stdout", l+"\n") },
	"Kubernetes":    func(l string) string { return cri("stdout F", l) },
	"journald":      func(l string) string { return journald("42", l) },
	"Vector":        func(l string) string { return record(object{"message": l, "source_type": "file"}) },
	"an object":     func(l string) string { return record(object{"_source": object{"vault": json.RawMessage(l)}}) },
	"merged fields": func(l string) string { return `{"kubernetes":{"pod":"vault-0"},` + l[1:] + "\n" },
	"copied fields": func(l string) string {
		return record(object{"_raw": l, "request.mount_type": "avinode", "auth.accessor": "hmac-sha256:" + strings.Repeat("a", 64)})
	},
	"a copy with no time": func(l string) string {
		return record(object{"event": object{"original": l}, "audit": json.RawMessage(strings.Replace(l, `"time"`, `"at"`, 1)),
			"list": []object{{"a": "hmac-sha256:" + strings.Repeat("a", 64)}}})
	},
	"an array":         func(l string) string { return record([]object{{"values": [][]string{{"1", l}}}}) },
	"Docker in Vector": func(l string) string { return record(object{"message": docker("stdout", l+"\n")}) },
	"indented":         indented,
	"an indented record": func(l string) string {
		return indented(record([]object{{"textPayload": l}, {"textPayload": serverLine}}))
	},
}

func docker(stream, text string) string {
	return record(object{"log": text, "stream": stream, "time": "2027-03-02T12:00:00Z"})
}

func cri(streamAndTag, text string) string {
	return "2027-03-02T12:00:00.1Z " + streamAndTag + " " + text + "\n"
}

func journald(pid string, message any) string { return record(object{"MESSAGE": message, "_PID": pid}) }

func indented(text string) string {
	var out bytes.Buffer
	if err := json.Indent(&out, []byte(text), "", "  "); err != nil {
		panic(err)
	}
	return out.String() + "\n"
}

// splitters each take a part of a line, and put another stream's line after it.
var splitters = map[string]func(part string, isLast bool) string{
	"Docker": func(part string, isLast bool) string {
		if isLast {
			part += "\n"
		}
		return docker("stdout", part) + docker("stderr", "between\n")
	},
	"Kubernetes": func(part string, isLast bool) string {
		if isLast {
			return cri("stdout F", part)
		}
		return cri("stdout P", part) + cri("stderr F", "between")
	},
	"journald": func(part string, _ bool) string { return journald("42", part) + journald("7", "between") },
	"journald, as bytes": func(part string, _ bool) string {
		var numbers []int
		for _, b := range []byte(part) {
			numbers = append(numbers, int(b))
		}
		return journald("42", numbers)
	},
}

func split(line string, size int, splitter func(string, bool) string) (parts string) {
	done := 0
	for part := range slices.Chunk([]byte(line), size) {
		done += len(part)
		parts += splitter(string(part), done == len(line))
	}
	return parts
}

// encodings each take a whole log.
var encodings = map[string]func(log string) string{
	"none":                  func(log string) string { return log },
	"no last newline":       func(log string) string { return strings.TrimSuffix(log, "\n") },
	"a byte-order mark":     func(log string) string { return "\ufeff" + log },
	"a hole":                func(log string) string { return strings.Repeat("\x00", 1<<19) + log },
	"UTF-16":                func(log string) string { return inUTF16(binary.LittleEndian, "\ufeff"+log) },
	"big-endian UTF-16":     func(log string) string { return inUTF16(binary.BigEndian, "\ufeff"+log) },
	"UTF-16 with no mark":   func(log string) string { return inUTF16(binary.LittleEndian, "\r\n"+log) },
	"gzip":                  gzipped,
	"two gzip files in one": func(log string) string { return gzipped(log[:len(log)/2]) + gzipped(log[len(log)/2:]) },
	"UTF-16 in gzip":        func(log string) string { return gzipped(inUTF16(binary.LittleEndian, "\ufeff"+log)) },
	"zstd":                  compressor(func(w io.Writer) io.WriteCloser { return must(zstd.NewWriter(w)) }),
	"xz":                    compressor(func(w io.Writer) io.WriteCloser { return must(xz.NewWriter(w)) }),
}

var gzipped = compressor(func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })

func compressor(open func(io.Writer) io.WriteCloser) func(string) string {
	return func(log string) string {
		var packed strings.Builder
		w := open(&packed)
		fmt.Fprint(w, log)
		_ = w.Close()
		return packed.String()
	}
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}
