"""The dock widgets. Each is a `Panel`; docs/napari.md shows how to add one."""
