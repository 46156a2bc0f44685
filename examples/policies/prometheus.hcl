path "avinode/metrics" {
  capabilities = ["read"]
}
