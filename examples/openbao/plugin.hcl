# OpenBao only downloads the plugin, and scripts/register.sh registers it.

# These three settings go in each server's main configuration file, beside a
# plugin_directory that the server can write to, such as /opt/openbao/plugins.
# OpenBao can lose them from a file in a configuration directory.
plugin_auto_download = true

# A node that cannot download the plugin exits, which stops a rollout. Under
# "continue" it would start, and as a standby then panic at the next token refresh.
plugin_download_behavior = "fail"

# OpenBao 2.7 turns this on by default. With it on, a block for a version that the
# script has registered, or any mistake in a block, keeps the whole server down.
plugin_auto_register = false

# The block goes in avinode.hcl. A release has it for each platform, filled in, as
# its .hcl file.
plugin "secret" "avinode" {
  image       = "IMAGE"
  version     = "VERSION"
  binary_name = "vault-plugin-secrets-avinode"
  sha256sum   = "SHA256"
}
