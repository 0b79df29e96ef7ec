"""The `perilkit` command. Nothing here is a public Python name."""
