"""The settings, and reading them from `opcap.toml`."""
