package auditreport

import (
	"regexp"
	"slices"
	"strings"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// kind sorts requests by what a report does with them.
type kind uint8

const (
	otherRequest kind = iota // It shows only that its mount is ours.
	tokenRead
	change
	mountChange // It enables, tunes or disables a mount of any engine.
)

// target is what a request was for.
type target struct {
	kind       kind
	operation  string
	path       string // with its namespace
	mount      string // with its namespace and its last slash
	connection string
}

var (
	writes = []string{"create", "update", "patch", "delete"}

	mountAndEndpoint = regexp.MustCompile(`^(.+?/)(?:(?:check|config|creds|refresh|rotate|status|webhooks)(?:/[^/]*(?:/test)?)?|metrics)?$`)
)

// targetOf is not ok for a request that no report needs.
func targetOf(req auditlog.Request, plugin string) (t target, ok bool) {
	isWrite := slices.Contains(writes, req.Operation)
	if mount, found := strings.CutPrefix(req.Path, "sys/mounts/"); found && isWrite {
		mount = req.Namespace.Path + strings.TrimSuffix(mount, "/") + "/"
		return target{kind: mountChange, operation: req.Operation, path: req.Namespace.Path + req.Path, mount: mount}, true
	}
	if req.MountType != plugin {
		return target{}, false
	}

	t = target{operation: req.Operation, path: req.Namespace.Path + req.Path}
	t.mount = mountOf(t.path, req.MountPoint)
	endpoint, name, _ := strings.Cut(strings.TrimPrefix(t.path, t.mount), "/")
	if endpoint != "webhooks" {
		t.connection = name
	}
	switch endpoint {
	case "creds", "refresh":
		if isWrite || req.Operation == "read" {
			t.kind = tokenRead
		}
	case "config", "rotate", "webhooks":
		if isWrite && !strings.HasSuffix(name, "/test") {
			t.kind = change
		}
	}
	return t, true
}

// mountOf goes by the plugin's paths if the entry has no mount_point, as an older server's has not.
func mountOf(path, mountPoint string) string {
	if mountPoint != "" && strings.HasPrefix(path, mountPoint) {
		return mountPoint
	}
	if m := mountAndEndpoint.FindStringSubmatch(path); m != nil {
		return m[1]
	}
	return mountPoint
}
