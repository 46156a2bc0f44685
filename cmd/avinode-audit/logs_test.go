package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

func TestReadLogs_NoticesAFileThatWasRotatedMeanwhile(t *testing.T) {
	log := readsAt(t, "01-01", "01-02")
	for name, tc := range map[string]struct {
		change    func(t *testing.T, path string)
		isRotated bool
	}{
		"it grows":     {func(t *testing.T, path string) { save(t, path, log+log) }, false},
		"copytruncate": {func(t *testing.T, path string) { save(t, path, readsAt(t, "01-03")) }, true},
		"a new file": {func(t *testing.T, path string) {
			require.NoError(t, os.Rename(path, path+".1"))
			save(t, path, log+log)
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			path := save(t, filepath.Join(t.TempDir(), "audit.log"), log)
			logs, err := findLogs([]string{path})
			require.NoError(t, err)
			tc.change(t, path)
			s := summary{opts: &options{}, logs: logs, collector: auditreport.NewCollector(auditreport.Query{Plugin: "avinode"})}
			readLogs(logs, s.opts.query, s.collector, console{})
			assert.Equal(t, tc.isRotated, strings.Contains(strings.Join(s.gaps(), ""), "audit.log: it was replaced, or shrank"), s.gaps())
		})
	}
}

func TestReadLogs_NamesAFileThatWasDeletedMeanwhile(t *testing.T) {
	path := save(t, filepath.Join(t.TempDir(), "audit.log"), readsAt(t, "01-01"))
	logs, err := findLogs([]string{path})
	require.NoError(t, err)
	require.NoError(t, os.Remove(path))
	s := summary{opts: &options{}, logs: logs, collector: auditreport.NewCollector(auditreport.Query{Plugin: "avinode"})}
	readLogs(logs, s.opts.query, s.collector, console{})
	assert.Contains(t, strings.Join(s.gaps(), ""), "audit.log: it cannot be read: no such file")
}
