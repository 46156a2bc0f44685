name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
          fetch-depth: 0 # The upgrade test builds past releases.
      - uses: actions/setup-go@b7ad1dad31e06c5925ef5d2fc7ad053ef454303e # v7.0.0
        with:
          go-version: "1.26"
          check-latest: true
          cache-dependency-path: "**/go.sum"
      # Without micromamba, .ci/run would leave out the tests on the full Vault and Terraform.
      - uses: mamba-org/setup-micromamba@d7c9bd84e824b79d2af72a2d4196c7f4300d3476 # v3.0.0
        with:
          init-shell: none
      - run: micromamba --version
      - run: .ci/run
        env:
          VULN_DB: https://vuln.go.dev

  # The same end-to-end tests, the manual among them, with the released servers and their own CLIs.
  released:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - program: vault
            from: https://releases.hashicorp.com/vault/1.21.4
            archive: vault_1.21.4_linux_amd64.zip
            sums: vault_1.21.4_SHA256SUMS
            unpack: unzip -q
          - program: vault
            from: https://releases.hashicorp.com/vault/2.0.1
            archive: vault_2.0.1_linux_amd64.zip
            sums: vault_2.0.1_SHA256SUMS
            unpack: unzip -q
          - program: bao
            from: https://github.com/openbao/openbao/releases/download/v2.6.2
            archive: openbao_2.6.2_linux_amd64.tar.gz
            sums: checksums.txt
            unpack: tar -xzf
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
          fetch-depth: 0
      - uses: actions/setup-go@b7ad1dad31e06c5925ef5d2fc7ad053ef454303e # v7.0.0
        with:
          go-version: "1.26"
          check-latest: true
          cache-dependency-path: "**/go.sum"
      - name: Download ${{ matrix.program }}
        working-directory: ${{ runner.temp }}
        run: |
          curl --fail --location --remote-name-all "${{ matrix.from }}/${{ matrix.archive }}" "${{ matrix.from }}/${{ matrix.sums }}"
          sha256sum --check --ignore-missing "${{ matrix.sums }}"
          ${{ matrix.unpack }} "${{ matrix.archive }}"
      - run: .ci/run e2e
        env:
          VAULT_BIN: ${{ runner.temp }}/${{ matrix.program }}
