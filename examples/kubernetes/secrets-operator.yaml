# Not run: the tests have no Kubernetes cluster.
#
# The Vault Secrets Operator keeps the Secret avinode live. Mount it as a volume
# and read it on each use: an environment variable would keep the first token.
# The connection needs lease=true, and the Vault role my-app the policy in
# ../policies/application.hcl.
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
  # The kubelet can take a minute or two to update a volume, so ask for a token
  # with time to spare.
  params:
    min_ttl: 10m
  destination:
    name: avinode
    create: true
    transformation:
      excludeRaw: true
      includes: ["^access_token$", "^api_token$", "^base_url$", "^token_id$"]
