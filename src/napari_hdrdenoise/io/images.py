"""One file as one image."""

from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.types.radiance import Radiance
from ..core.types.series import leading_shape, radiance_at
from ..core.types.source import upright
from .formats import family, probe
from .guard import Unreadable, reading
from .metadata.primaries import in_srgb
from .record import Record, StrPath
from .series import SERIES_SUFFIXES


def read_radiance(path: StrPath) -> Radiance:
    """Open a linear image: EXR, Radiance HDR, PFM, float TIFF or FITS.

    An EXR, TIFF or FITS file that `write` saved comes back whole, with its sigma, flags, sensor,
    unit and metadata.

    Examples
    --------
    >>> hdr.write("m42.fits", hdr.merge(hdr.read_bracket("m42/")))
    >>> hdr.read_radiance("m42.fits").unit
    'DN/s'
    """
    return _radiance(probe(Path(path)))


def read_values(path: StrPath) -> tuple[Radiance, np.ndarray | None]:
    """One picture's stored values with their type, pixel size, place and channel; and any fourth channel."""
    record = probe(Path(path))
    with reading(record.path):
        _require_single(record)
        decoded = record.decode()
    metadata = {**record.metadata, "stored_type": record.stored_type or record.dtype.name}
    fourth = None if decoded.fourth is None else upright(decoded.fourth[0], record.orientation)
    return Radiance(upright(decoded.pixels[0], record.orientation), metadata=metadata), fourth


def read_image(path: StrPath) -> np.ndarray | Radiance:
    """A radiance file's `Radiance`, or else the upright stored values of one picture or FITS image."""
    record = probe(Path(path))
    if _is_radiance(record):
        return _radiance(record)
    with reading(record.path):
        if record.kind == "raw":
            raise Unreadable("a camera RAW is not a finished image; open or merge it as a bracket")
        return _pixels(record)


def is_radiance_file(path: StrPath) -> bool:
    """True for EXR, HDR, PFM, a single float TIFF and our own FITS and DNG. Reads the header at most."""
    name = family(Path(path))
    if name not in ("tiff", "fits", "dng"):
        return name in ("exr", "rgbe", "pfm")
    try:
        return _is_radiance(probe(Path(path)))
    except InputError:
        return False


def _is_radiance(record: Record) -> bool:
    if record.kind == "data":
        return record.count == 1 and (record.ours or family(record.path) == "tiff")
    return record.kind == "radiance"


def _radiance(record: Record) -> Radiance:
    with reading(record.path):
        if record.kind not in ("radiance", "data"):
            raise Unreadable("it is a single exposure, not a radiance (EXR, HDR, PFM, float TIFF or FITS)")
        _require_single(record)
        if record.radiance:
            return record.radiance()
        if record.ours and record.path.name.lower().endswith(SERIES_SUFFIXES):
            from .series.ome_tiff import read

            if not leading_shape(series := read(record.path)):
                return radiance_at(series, ())
        return Radiance(in_srgb(_pixels(record), record.colours.to_srgb), metadata=dict(record.metadata))


def _pixels(record: Record) -> np.ndarray:
    _require_single(record)
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(upright(record.decode().pixels[0], record.orientation), record.dtype)


def _require_single(record: Record) -> None:
    if record.count > 1:
        raise Unreadable(f"it holds {record.count} frames, not one image; open or merge it as a bracket")
