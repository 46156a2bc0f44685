NAME := vault-plugin-secrets-avinode
VERSION ?= $(shell scripts/version.sh)
DIST_DIR ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
FUZZ_TIME ?= 30s
MODULES := . e2e examples/go-client tools/oci
GO := "$(CURDIR)/scripts/go.sh"

# Each tool is installed under its version, so that a new version is fetched.
TOOLS := $(CURDIR)/.tools
GOLANGCI := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
ACTIONLINT := github.com/rhysd/actionlint/cmd/actionlint@v1.7.12
CYCLONEDX := github.com/CycloneDX/cyclonedx-gomod/cmd/cyclonedx-gomod@v1.10.0
GOVULNCHECK := golang.org/x/vuln/cmd/govulncheck@v1.10.0

# A dated copy of the advisories, which comes as a Go module. VULN_DB=https://vuln.go.dev is the live database.
VULN_COPY := golang.org/x/vulndb@v0.0.0-20261105234957-e22db6528018
VULN_DB ?= file://$(shell go mod download -json $(VULN_COPY) | jq -r .Dir)/data/osv

.PHONY: build install dist demo dev test unit e2e lint vuln fuzz bench clean help

build: ## Build the plugin and avinode-audit into bin/
	scripts/build.sh $(VERSION) bin/$(NAME)
	scripts/build.sh $(VERSION) bin/avinode-audit avinode-audit

# The version is in the file's name because Vault pins a plugin by its SHA-256:
# overwriting the file of a running mount would break its next start.
install: ## Build it into PLUGIN_DIR, and print its path
	@test -d "$(PLUGIN_DIR)" || { echo "Set PLUGIN_DIR to Vault's plugin_directory, which must exist." >&2; exit 2; }
	@scripts/build.sh $(VERSION) bin/$(NAME)
	@install -m 755 bin/$(NAME) "$(PLUGIN_DIR)/$(NAME)-$(VERSION)"
	@echo "$(PLUGIN_DIR)/$(NAME)-$(VERSION)"

dist: .tools/$(CYCLONEDX) ## Write archives, SBOMs, the OCI image and its plugin blocks to dist/
	PATH="$(TOOLS)/$(CYCLONEDX):$$PATH" scripts/dist.sh $(VERSION) "$(DIST_DIR)" $(PLATFORMS)

demo: ## Show the plugin at work in a throwaway Vault
dev: ## The same, left running
demo dev:
	@echo "Building the demo, Vault and the plugin. The first time takes a few minutes."
	@e2e/build.sh ../bin/demo ./cmd/demo
	@exec bin/demo -version=$(VERSION) $(if $(filter dev,$@),-stay)

test: unit e2e ## Run unit and e2e

# make lint runs vet. The test of cmd/ drives a binary, in which no race would show.
unit: ## Run the tests that need no Vault
	$(GO) test -vet=off -race -timeout=40m ./backend ./internal/...
	$(GO) test -vet=off ./cmd/...
	$(GO) test -C examples/go-client -vet=off -race ./...
	$(GO) test -C tools/oci -vet=off ./...

e2e: ## Run the tests through a real Vault: the embedded one, or VAULT_BIN
	$(MAKE) -C e2e test

lint: SAME_SETTINGS = CGO_ENABLED=0 GOFLAGS="$$($(GO) env GOFLAGS)"
lint: .tools/$(GOLANGCI) .tools/$(ACTIONLINT) ## Check format, code, scripts, workflows and alert rules
	@unformatted=$$(gofmt -l backend cmd e2e examples internal tools); test -z "$$unformatted" || { echo "Run gofmt on: $$unformatted"; exit 1; }
	for module in $(MODULES); do \
	  (cd $$module && go mod tidy -diff && $(GO) build -o /dev/null ./... && $(GO) vet ./... && $(SAME_SETTINGS) "$(TOOLS)/$(GOLANGCI)/golangci-lint" run) || exit 1; \
	done
	"$(TOOLS)/$(ACTIONLINT)/actionlint" .github/workflows/*.yml
	shellcheck -x scripts/*.sh e2e/*.sh .ci/run
	promtool check config --syntax-only examples/prometheus/prometheus.yml
	promtool check rules examples/prometheus/alerts.yml
	promtool test rules examples/prometheus/alerts_test.yml

vuln: .tools/$(GOVULNCHECK) ## Check the code that the plugin calls against advisories
	PATH="$(TOOLS)/$(GOVULNCHECK):$$PATH" scripts/vuln.sh "$(VULN_DB)"

fuzz: ## Run each fuzzer for FUZZ_TIME
	go test -run='^$$' -fuzz=FuzzTokenResponse -fuzztime=$(FUZZ_TIME) ./internal/avinode
	go test -run='^$$' -fuzz=FuzzRetryAfter -fuzztime=$(FUZZ_TIME) ./internal/transport
	go test -run='^$$' -fuzz=FuzzDate -fuzztime=$(FUZZ_TIME) ./internal/input
	go test -run='^$$' -fuzz=FuzzReader -fuzztime=$(FUZZ_TIME) -fuzzminimizetime=10x ./internal/auditlog

bench: ## Measure reads, a flood of leases and a cold start
	$(MAKE) -C e2e bench

clean: ## Remove what was built
	rm -rf bin dist .tools

help: ## List these targets
	@awk -F':.*## ' '/^[a-z0-9]+:.*## / { printf "%-8s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

.tools/%:
	GOBIN="$(CURDIR)/$@" $(GO) install -ldflags='-s -w' $*
