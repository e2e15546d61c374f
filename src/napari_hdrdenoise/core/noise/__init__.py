"""One noise model, and the ways to measure noise.

- `between_frames`: a sensor's gain and read noise, from a bracket.
- `from_merge`: the sigma of a merged image alone, after Granados and others.
- `eigenvalues`: one level for an image, after Chen and others.
"""
