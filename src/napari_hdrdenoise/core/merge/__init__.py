"""From frames to one radiance image."""
