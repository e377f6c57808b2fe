"""The model families. Each folder has the same files; docs/architecture.md describes them."""
