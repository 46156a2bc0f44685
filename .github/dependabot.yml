version: 2
updates:
  # e2e/ builds on the root module, so the two move together.
  - package-ecosystem: gomod
    directories: ["/", "/e2e", "/examples/go-client", "/tools/oci"]
    schedule:
      interval: weekly
    groups:
      modules:
        patterns: ["*"]
    ignore:
      # The embedded Vault compiles against one version of the SDK only.
      - dependency-name: github.com/hashicorp/vault
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: weekly
