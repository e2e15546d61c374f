"""The dock widgets. Each is a `Panel`; docs/architecture.md shows how to add one."""
