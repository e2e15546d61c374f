"""The response curve by each method of recovery, beside sRGB."""

import numpy as np

from ...core.calibrate import Calibration, response_curves
from ...core.imaging import srgb
from ...core.types.bracket import Bracket
from .plot import Series

RESPONSE_TIP = (
    "The light behind each stored value, by each choice of Response in Merge: spline (the default), "
    "polynomial (Mitsunaga and Nayar), least-squares (Debevec and Malik) and iterative (Robertson). "
    "Where they differ, the frames leave the curve open."
)


def response_series(bracket: Bracket, calibration: Calibration) -> list[Series]:
    """The plot's lines; none for linear frames. This fits the curves, so it belongs on a worker."""
    if not (curves := response_curves(bracket, calibration)):
        return []
    fraction = np.linspace(0, 1, calibration.model.response.size)
    curves["sRGB"] = srgb.decode(fraction)
    stored = fraction * calibration.model.white
    return [Series(stored, curve, name, colour) for colour, (name, curve) in enumerate(curves.items())]
