# For each OpenBao server's configuration, beside plugin_directory. OpenBao only
# downloads the plugin, and scripts/register.sh registers it.
plugin_auto_download     = true
plugin_download_behavior = "continue"

# OpenBao 2.7 turns this on by default. With it on, a block for a version that the
# script has registered, or any mistake in a block, keeps the whole server down.
plugin_auto_register = false

# A release has this block for each platform, filled in, as its .hcl file.
plugin "secret" "avinode" {
  image       = "IMAGE"
  version     = "VERSION"
  binary_name = "vault-plugin-secrets-avinode"
  sha256sum   = "SHA256"
}
