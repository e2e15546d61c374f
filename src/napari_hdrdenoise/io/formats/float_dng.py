"""A radiance as a linear DNG of compressed half floats, as Lightroom's and HDRMerge's merges are stored.

Editors clip at the white level, so that lies above the brightest value, and BaselineExposure tells them how
far to brighten the image again.
"""

import json
from typing import Any, BinaryIO, cast

import numpy as np
import tifffile

from ...core.compute.parallel import strips
from ...core.imaging.reduce import grid_sample
from ...core.imaging.srgb import SRGB_TO_XYZ
from ...core.types.radiance import Radiance, reference_white
from ..metadata.dng_tags import D65, dng_entry
from ..metadata.embedded import SOFTWARE, pack, unpack
from ..metadata.icc import SRGB_TO_D50
from ..metadata.tags import BYTE, LONG, RATIONAL, SHORT, SRATIONAL, TEXT, tags_of
from .tiff import tagged_writer

_WHITE = 32768  # high in the range of half floats, which leaves 29 stops below it
_MEDIAN_AT = 0.1  # of white, for an image that has no reference frame
_MARK = SOFTWARE.encode() + b"\0"


def write_radiance(file: BinaryIO, radiance: Radiance) -> str | None:
    image, tags = np.atleast_3d(radiance.image), tags_of(radiance.metadata)
    is_raw = image.shape[2] == 3 and "camera_colours" in radiance.metadata
    colours = radiance.metadata["camera_colours"] if is_raw else {}
    to_srgb = np.array(colours.get("to_srgb", np.eye(3)))
    balance, daylight = (np.array(colours.get(name, np.ones(3))) for name in ("white_balance", "daylight"))
    to_camera = np.linalg.inv(to_srgb * balance)
    white = reference_white(radiance) or _metered(image)
    stored, peak, lost = _as_stored(image, to_camera, white)
    stops = np.log2(peak / white)

    # The colours of any other frames are sRGB's, which their camera's profiles would spoil.
    camera = " ".join(str(tags.get(name, "")) for name in ("Make", "Model")).strip() if is_raw else ""
    back = np.linalg.inv(to_camera) * peak / _WHITE
    embedded = pack(radiance) | {"to_image": back[: image.shape[2]].tolist()}
    entries: list[tuple[str, int, Any]] = [
        ("DNGVersion", BYTE, (1, 4, 0, 0)),
        ("DNGBackwardVersion", BYTE, (1, 4, 0, 0)),
        ("UniqueCameraModel", TEXT, camera or f"{SOFTWARE} linear"),
        ("Orientation", SHORT, 1),
        ("WhiteLevel", LONG, (_WHITE,) * 3),
        ("CalibrationIlluminant1", SHORT, D65),
        ("ColorMatrix1", SRATIONAL, np.linalg.inv(SRGB_TO_XYZ @ (to_srgb * daylight))),
        ("ForwardMatrix1", SRATIONAL, SRGB_TO_D50 @ to_srgb),
        ("AsShotNeutral", RATIONAL, 1 / balance),
        ("BaselineExposure", SRATIONAL, stops),
        ("ExposureBiasValue", SRATIONAL, -stops),  # darktable makes up for this, and ignores the baseline
        ("DNGPrivateData", BYTE, _MARK + json.dumps(embedded).encode()),
    ]
    with tagged_writer(file, tags, stored.nbytes) as (tiff, kept):
        tiff.write(
            stored,
            photometric=tifffile.PHOTOMETRIC.LINEAR_RAW,
            planarconfig="contig",
            extrasamples=cast(Any, False),  # with (), newer tifffile writes each row as a grey page
            subfiletype=0,
            tile=[min(max(side // 16, 1), 16) * 16 for side in image.shape[:2]],  # LibRaw wants them to fit
            compression="adobe_deflate",
            compressionargs={"level": 1},
            predictor=tifffile.PREDICTOR.FLOATINGPOINT,
            software=SOFTWARE,
            metadata=None,
            extratags=[*kept, *(dng_entry(*each) for each in entries)],
        )
    return "values that are not finite became black or white" if lost else None


def radiance_in(stored: np.ndarray, private: bytes) -> Radiance:
    embedded = json.loads(private.removeprefix(_MARK))
    image = stored.astype(np.float32) @ np.array(embedded["to_image"], np.float32).T
    return unpack(embedded, image if image.shape[2] == 3 else image[..., 0], None, None)


def _metered(image: np.ndarray) -> float:
    sample = grid_sample(image)
    lit = sample[(sample > 0) & (sample < np.inf)].astype(float)
    return float(np.median(lit)) / _MEDIAN_AT if lit.size else 1.0


def _as_stored(image: np.ndarray, to_camera: np.ndarray, white: float) -> tuple[np.ndarray, float, bool]:
    """The half floats, the level that is their white, and whether any value was not finite."""
    stored = np.empty((*image.shape[:2], 3), np.float16)

    def converted(top: int, bottom: int) -> np.ndarray:
        values = np.nan_to_num(image[top:bottom], posinf=0, neginf=0)
        return np.broadcast_to(values, stored[top:bottom].shape) @ to_camera.T.astype(np.float32)

    peak = max(white, *strips(lambda top, bottom: 1.01 * float(converted(top, bottom).max()), len(image)))

    def work(top: int, bottom: int) -> bool:
        stored[top:bottom] = np.maximum(converted(top, bottom) / np.float32(peak), -1) * _WHITE
        if lost := not np.isfinite(image[top:bottom]).all():
            stored[top:bottom][np.isposinf(image[top:bottom]).any(axis=2)] = _WHITE
        return lost

    return stored, peak, any(strips(work, len(image)))
