version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Tests and the harness hold made-up secrets and run programs by design.
      - path: _test\.go|^e2e/
        linters: [gosec]
      # The command reads the files that its user names.
      - path: ^cmd/avinode-audit/
        text: G703
      # The example calls the address that Vault gives it.
      - path: ^examples/
        text: G704
