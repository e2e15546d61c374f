"""Arrays in, arrays out. No files, Qt or napari."""
