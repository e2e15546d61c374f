"""The napari side: readers, writers, samples and widgets, as listed in napari.yaml."""
