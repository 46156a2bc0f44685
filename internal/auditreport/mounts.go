package auditreport

import (
	"slices"
	"strings"
	"time"
)

// The entry that enables a mount hashes its type. So a mount is ours if the plugin got a request
// at its path while it was there. Another engine can have that path before or after.

// mountUses has the times of the first and the last request in each hour, which is enough to say
// whether a mount was used, and keeps memory flat. The accessor tells apart mounts within an hour.
type mountUses map[mountUse]period

type mountUse struct {
	mount, accessor string
	hour            int64
}

func (uses mountUses) add(r *request) {
	use := mountUse{r.target.Value().mount, r.mountAccessor.Value(), r.time.Unix() / 3600}
	uses[use] = uses[use].with(period{r.time, r.time})
}

// paths returns where each mount has been, by its accessor, which it keeps if it is moved.
func (uses mountUses) paths() map[string]set {
	paths := map[string]set{}
	for use := range uses {
		if use.accessor == "" {
			continue
		}
		if paths[use.accessor] == nil {
			paths[use.accessor] = set{}
		}
		paths[use.accessor].add(use.mount)
	}
	return paths
}

// pathHistory is what happened at the path of one of our mounts.
type pathHistory struct {
	requests []time.Time // to the plugin, in order
	enabled  []time.Time
	disabled []time.Time
}

// mountHistory is by path.
type mountHistory map[string]*pathHistory

func (c *Collector) mountHistory() mountHistory {
	all := mountHistory{}
	for use, times := range c.mountUses {
		if all[use.mount] == nil {
			all[use.mount] = &pathHistory{}
		}
		all[use.mount].requests = append(all[use.mount].requests, times.from, times.to)
	}
	for _, r := range c.requests {
		t := r.target.Value()
		h := all[t.mount]
		switch {
		case h == nil:
		case t.kind == change: // It shows the use of a short-lived mount even in a log that has no accessors.
			h.requests = append(h.requests, r.time)
		case t.kind != mountChange || r.outcome != succeeded:
		case t.operation == "delete":
			h.disabled = append(h.disabled, r.time)
		default:
			h.enabled = append(h.enabled, r.time)
		}
	}
	for _, h := range all {
		slices.SortFunc(h.requests, time.Time.Compare)
	}
	return all
}

// ourMountFor returns the mount that r enables, tunes or disables, if that is ours.
func (all mountHistory) ourMountFor(r *request) (mount string, isOurs bool) {
	path := r.target.Value().mount
	isTune := strings.HasSuffix(path, "/tune/")
	for candidate, h := range all {
		// Vault tunes the mount that a path is in, even if the path goes on.
		isItsPath := path == candidate || isTune && strings.HasPrefix(path, candidate)
		if isItsPath && h.isOursAt(r.time) && len(candidate) > len(mount) {
			mount = candidate
		}
	}
	return mount, mount != ""
}

// isOursAt reports whether the plugin got a request between the enabling and the disabling around a time.
func (h *pathHistory) isOursAt(at time.Time) bool {
	var from, to time.Time
	for _, t := range h.enabled {
		if t.After(at) {
			to = earlier(to, t)
		} else {
			from = later(from, t)
		}
	}
	for _, t := range h.disabled {
		if t.Before(at) {
			from = later(from, t)
		} else {
			to = earlier(to, t)
		}
	}
	next, _ := slices.BinarySearchFunc(h.requests, from, time.Time.Compare)
	return next < len(h.requests) && (to.IsZero() || h.requests[next].Before(to))
}
