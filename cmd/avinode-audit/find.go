package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// findLogs returns each file once. It fails only if one of paths is missing.
func findLogs(paths []string) ([]*logFile, error) {
	f := finder{seen: map[string]bool{}}
	for _, path := range paths {
		if path == standardInput {
			f.add(&logFile{path: path})
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", path, errors.Unwrap(err))
		}
		f.visit(path, info)
	}
	return f.logs, nil
}

type finder struct {
	logs []*logFile
	seen map[string]bool
}

// isNew also keeps a link from leading in a circle.
func (f *finder) isNew(path string) bool {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	isNew := !f.seen[path]
	f.seen[path] = true
	return isNew
}

func (f *finder) add(log *logFile) {
	if f.isNew(log.path) {
		f.logs = append(f.logs, log)
	}
}

// visit follows links, as in Kubernetes' directories of logs.
func (f *finder) visit(path string, info os.FileInfo) {
	if !info.IsDir() {
		f.add(&logFile{path: path, size: info.Size(), listed: info})
		return
	}
	if !f.isNew(path) {
		return
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		f.logs = append(f.logs, &logFile{path: path, err: err})
	}
	for _, entry := range entries {
		inside := filepath.Join(path, entry.Name())
		info, err := os.Stat(inside)
		switch {
		case err != nil:
			f.add(&logFile{path: inside, err: err})
		case info.IsDir() || info.Mode().IsRegular(): // A pipe or a socket would never end.
			f.visit(inside, info)
		}
	}
}
