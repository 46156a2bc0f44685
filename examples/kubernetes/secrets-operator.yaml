# Tried with the operator's own code against a real Vault, but not in a cluster.
#
# The Vault Secrets Operator keeps the Secret avinode live. Mount it as a volume
# without subPath, and read it on each use: a subPath mount or an environment
# variable would keep the first token. The Vault role my-app needs the policy in
# ../policies/application.hcl.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: my-app
---
apiVersion: secrets.hashicorp.com/v1beta1
kind: VaultConnection
metadata:
  name: vault
spec:
  address: https://vault.example.com:8200
---
apiVersion: secrets.hashicorp.com/v1beta1
kind: VaultAuth
metadata:
  name: my-app
spec:
  vaultConnectionRef: vault
  method: kubernetes
  mount: kubernetes
  kubernetes:
    role: my-app
    serviceAccount: my-app
---
apiVersion: secrets.hashicorp.com/v1beta1
kind: VaultDynamicSecret
metadata:
  name: avinode
spec:
  vaultAuthRef: my-app
  mount: avinode
  path: creds/prod
  # A short lease, so that a revoked token leaves the Secret within a minute. Do
  # not add min_ttl: in an outage, reads would fail while Vault has a live token.
  params:
    ttl: 1m
  # For a response with no lease, or with a lease of 0 as in the last second of a
  # batch token. Without this the operator stops for good, and still shows Ready.
  refreshAfter: 1m
  # Do not set allowStaticCreds: the Secret would hold an expired token, and stay Ready.
  destination:
    name: avinode
    create: true
    transformation:
      excludeRaw: true
      includes: ["^access_token$", "^api_token$", "^base_url$", "^token_id$"]
