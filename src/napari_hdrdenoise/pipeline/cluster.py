"""One bracket to a less noisy bracket."""

import logging
from dataclasses import replace

import numpy as np

from ..core.calibrate import calibrate_sorted, sort_and_tidy
from ..core.calibration_frames import apply_calibration_frames
from ..core.compute.parallel import stage
from ..core.merge.cluster import average_clusters
from ..core.types.bracket import Bracket, loaded, stated_exposures, take
from ..core.types.sensor import Sensor
from .options import MergeOptions

_log = logging.getLogger("napari_hdrdenoise")


def cluster_average(
    bracket: Bracket,
    *,
    cluster_size: int = MergeOptions.cluster_size,
    sensor: Sensor | None = None,
    response: str = MergeOptions.response,
) -> Bracket:
    """Reduce each frame's noise by averaging it with the next longer frames. Nothing is blurred.

    For frames that go on to another HDR program: `write` saves them with their exposures. To merge
    here, ``merge(bracket, method="cluster")`` does both steps without rounding in between.

    Parameters
    ----------
    bracket
        Frames of a still scene, in register and in any order.
    cluster_size
        The frames in each average, the frame itself included. Noise falls as it grows, until the
        added frames are clipped. 1 changes nothing.
    sensor, response
        As in `merge`.

    Returns
    -------
    Bracket
        From short to long, with the input's type, encoding and metadata. Bias, dark and flat frames have
        been applied, after which frames other than camera RAW are float32.

    References
    ----------
    Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.

    Examples
    --------
    >>> cleaned = hdr.cluster_average(hdr.read_bracket("room/"), cluster_size=3)
    >>> hdr.write("cleaned/", cleaned)
    """
    MergeOptions.among(locals())  # which checks them
    tidied, order = sort_and_tidy(bracket := loaded(bracket))
    bracket = take(bracket, order)
    if bracket.bias or bracket.dark or bracket.flat:
        tidied, sensor = apply_calibration_frames(tidied, sensor)
        bracket = tidied = _with_levels(
            tidied, sensor, bracket.frames.dtype if bracket.source.camera else None
        )
    calibration = calibrate_sorted(tidied, sensor, response=response)
    stage("Averaging")
    frames = average_clusters(tidied.frames, calibration.model, cluster_size=cluster_size)
    if frames.dtype != bracket.frames.dtype:  # a scan, which gets its own borders and fog back
        frames = np.rint(bracket.frames + np.nan_to_num(frames - tidied.frames))
        frames = frames.clip(0, np.iinfo(bracket.frames.dtype).max).astype(bracket.frames.dtype)

    shots = bracket.source.shots
    if stated_exposures(bracket) is None:
        ratios = calibration.model.exposures.tolist()
        shots = tuple(replace(shot, factor=ratio) for shot, ratio in zip(shots, ratios, strict=True))
    warnings = (*tidied.source.warnings, *calibration.warnings)
    for warning in warnings:
        _log.warning("%s", warning)
    if min(cluster_size, len(bracket)) > 1:
        warnings += ("Cluster-averaged frames share their noise, so the sigma of their merge is too small.",)
    source = replace(bracket.source, shots=shots, warnings=warnings)
    return replace(bracket, frames=frames, linear=not calibration.sensor.response, source=source)


def _with_levels(bracket: Bracket, sensor: Sensor | None, dtype: np.dtype | None) -> Bracket:
    """Corrected frames that state their new levels. A camera's go back to integers, to be saved as DNG."""
    assert sensor is not None
    frames, white = bracket.frames, sensor.white
    if dtype == np.uint16:
        frames, white = (
            np.rint(np.nan_to_num(frames)).clip(0, 65535).astype(dtype),
            white and min(round(white), 65535),
        )
    black = None if sensor.black is None else np.full((1, 1), sensor.black)
    shots = tuple(replace(shot, black=black, white=white) for shot in bracket.source.shots)
    return replace(bracket, frames=frames, source=replace(bracket.source, shots=shots))
