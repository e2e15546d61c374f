"""Brackets, radiances and pictures as napari layers, and back. No Qt."""
