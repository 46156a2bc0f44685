NAME := vault-plugin-secrets-avinode
VERSION ?= $(shell scripts/version.sh)
DIST_DIR ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
FUZZ_TIME ?= 30s
MODULES := . e2e examples/go-client

# Each tool is installed under its version, so that a new version is fetched.
TOOLS := $(CURDIR)/.tools
GOLANGCI := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
ACTIONLINT := github.com/rhysd/actionlint/cmd/actionlint@v1.7.12
CYCLONEDX := github.com/CycloneDX/cyclonedx-gomod/cmd/cyclonedx-gomod@v1.10.0

.PHONY: build install dist demo dev test unit e2e lint fuzz bench clean

build:
	scripts/build.sh $(VERSION) bin/$(NAME)

# The version is in the file's name because Vault pins a plugin by its SHA-256:
# overwriting the file of a running mount would break its next start.
install:
	@test -d "$(PLUGIN_DIR)" || { echo "Set PLUGIN_DIR to Vault's plugin_directory, which must exist." >&2; exit 2; }
	@scripts/build.sh $(VERSION) bin/$(NAME)
	@install -m 755 bin/$(NAME) "$(PLUGIN_DIR)/$(NAME)-$(VERSION)"
	@echo "$(PLUGIN_DIR)/$(NAME)-$(VERSION)"

dist: .tools/$(CYCLONEDX)
	PATH="$(TOOLS)/$(CYCLONEDX):$$PATH" scripts/dist.sh $(VERSION) "$(DIST_DIR)" $(PLATFORMS)

demo dev:
	@echo "Building the demo, Vault and the plugin. The first time takes a few minutes."
	@e2e/build.sh ../bin/demo ./cmd/demo
	@exec bin/demo -version=$(VERSION) $(if $(filter dev,$@),-stay)

test: unit e2e

unit:
	go test -race ./...
	go test -C examples/go-client -race ./...

e2e:
	$(MAKE) -C e2e test

lint: .tools/$(GOLANGCI) .tools/$(ACTIONLINT)
	@unformatted=$$(gofmt -l backend cmd e2e examples internal); test -z "$$unformatted" || { echo "Run gofmt on: $$unformatted"; exit 1; }
	for module in $(MODULES); do \
	  (cd $$module && go mod tidy -diff && go build -o /dev/null ./... && go vet ./... && "$(TOOLS)/$(GOLANGCI)/golangci-lint" run) || exit 1; \
	done
	"$(TOOLS)/$(ACTIONLINT)/actionlint" .github/workflows/*.yml
	shellcheck -x scripts/*.sh e2e/*.sh .ci/run
	promtool check config --syntax-only examples/prometheus/prometheus.yml
	promtool check rules examples/prometheus/alerts.yml
	promtool test rules examples/prometheus/alerts_test.yml

fuzz:
	go test -run='^$$' -fuzz=FuzzTokenResponse -fuzztime=$(FUZZ_TIME) ./internal/avinode
	go test -run='^$$' -fuzz=FuzzRetryAfter -fuzztime=$(FUZZ_TIME) ./internal/transport
	go test -run='^$$' -fuzz=FuzzDate -fuzztime=$(FUZZ_TIME) ./internal/input

bench:
	$(MAKE) -C e2e bench

clean:
	rm -rf bin dist .tools

.tools/%:
	GOBIN="$(CURDIR)/$@" go install $*
