"""One RAW frame in colour, to look at."""

import numpy as np

from ..noise.model import tiled
from ..types.bracket import Bracket, is_lazy
from ..types.merged import Merged
from ..types.radiance import Flag
from ..types.source import upright
from .demosaic import demosaic
from .develop import balance, camera_of

_KNEE = np.float32(0.01)


def colour_preview(bracket: Bracket, index: int) -> np.ndarray:
    """(Y, X, 3) upright linear sRGB with white at 1, by the levels that the file states."""
    frame, shot, camera = bracket.frames[index], bracket.source.shots[index], camera_of(bracket)
    black = np.zeros((1, 1)) if shot.black is None else shot.black
    longest = bracket.frames[-1] if is_lazy(bracket) else bracket.frames
    white = max(shot.white or 0, float(np.nanmax(frame if shot.white else longest)))
    signal = np.nan_to_num(frame - tiled(black.astype(np.float32), frame.shape))
    signal /= np.float32(max(white - black.mean(), 1e-30))
    clipped = np.atleast_3d(signal > 0.99).any(axis=2)
    balance(Merged(signal, np.zeros_like(signal), np.asarray(clipped * Flag.CLIPPED, np.uint8)), bracket)
    if bracket.mosaic is not None:
        colour = np.empty((*signal.shape, 3), np.float32)
        demosaic(signal, bracket.mosaic, camera.to_srgb, _KNEE, "gradient", colour)
    elif signal.ndim == 3:
        colour = signal @ camera.to_srgb.T.astype(np.float32)
    else:
        colour = np.repeat(signal[..., None], 3, axis=2)
    return np.ascontiguousarray(upright(colour, camera.orientation))
