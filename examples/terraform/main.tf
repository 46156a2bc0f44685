# Mounts the registered plugin and sets up one connection.
#
# The client secret ends up in Terraform's state. Rotate it here, together with its
# expiry, and not through rotate/: any later apply would write the old secret back.
#
# A field that you remove here stays stored. To reset one, set it to "", apply, and
# then remove it.

terraform {
  required_providers {
    vault = {
      source  = "hashicorp/vault"
      version = "~> 5.3"
    }
  }
}

variable "client_id" {
  type = string
}

variable "client_secret" {
  type      = string
  sensitive = true
}

variable "secret_expires_at" {
  description = "In UTC, like 2027-03-25T00:00:00Z."
  type        = string
}

variable "extra_settings" {
  description = "More fields of config/<name>, such as environment or api_token."
  type        = any
  default     = {}
  sensitive   = true
}

resource "vault_mount" "avinode" {
  path                         = "avinode"
  type                         = "avinode"
  audit_non_hmac_response_keys = ["token_id"]
  seal_wrap                    = true

  lifecycle {
    # Replacing the mount, as another type or local would, deletes its connections.
    # To destroy it on purpose, remove this line first.
    prevent_destroy = true

    # Seal wrapping can be set only when mounting, and an older mount may lack it.
    ignore_changes = [seal_wrap]
  }
}

resource "vault_generic_endpoint" "prod" {
  path = "${vault_mount.avinode.path}/config/prod"

  # Secrets are never read back, and defaults are.
  ignore_absent_fields = true

  # Otherwise renaming the mount would delete the connection and create it again.
  # With this, renaming the connection or destroying this resource leaves the old
  # connection in Vault, serving tokens. Destroying the mount deletes it.
  disable_delete = true

  # Terraform compares these with a read, so write them as a read gives them:
  # the method's full name, seconds, RFC 3339 in UTC, and trimspace(ca_cert).
  data_json = jsonencode(merge({
    client_id         = var.client_id
    client_secret     = var.client_secret
    auth_method       = "client_secret_post"
    secret_expires_at = var.secret_expires_at
    token_ttl         = 1800
  }, var.extra_settings))
}

resource "vault_policy" "application" {
  name   = "avinode-application"
  policy = replace(file("${path.module}/../policies/application.hcl"), "avinode/", "${vault_mount.avinode.path}/")
}
