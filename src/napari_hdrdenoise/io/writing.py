"""Save a radiance, a picture or a sensor in the format that the suffix names."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.compute.parallel import stage, strips
from ..core.errors import InputError
from ..core.types.bands import BandedRadiance
from ..core.types.bracket import Bracket
from ..core.types.radiance import Radiance
from ..core.types.sensor import Sensor
from ..core.types.series import Series, as_one_plane
from .brackets.write import write_frames
from .formats import PICTURE_SUFFIXES, PLAIN_SUFFIXES, RADIANCE_SUFFIXES, family, module_for
from .guard import log, shown
from .metadata.embedded import plain_json
from .metadata.tags import tags_of
from .output import atomic
from .profile import profile_json
from .record import StrPath
from .rounding import kept_type, rounded
from .series import SERIES_SUFFIXES, write_series
from .storage import Storage


def write(
    path: StrPath,
    item: Radiance | Sensor | Bracket | Series | np.ndarray,
    *,
    overwrite: bool = False,
    bits: int = 8,
    half: bool = False,
    compress: bool = False,
    source: Radiance | None = None,
    gain_map: bool = False,
    keep_type: bool = False,
    pyramid: bool = False,
    scheduler: str | None = None,
) -> None:
    """Save a radiance, a picture, a sensor or a bracket. Each file appears whole or not at all.

    Parameters
    ----------
    path
        Its suffix chooses the format.
    item
        A `Radiance` (``.exr``, ``.tif`` and ``.fits`` keep all of it; ``.dng``, for editors, has no
        sigma or flags; ``.hdr`` and ``.pfm`` only the image), a `Sensor` (``.json``), or a picture
        (``.png``, ``.jpg``, ``.tif``, ``.avif``): a ``(Y, X)`` or ``(Y, X, 3)`` array of uint8, uint16
        or floats from 0 to 1, already sRGB-encoded. PNG and TIFF take a fourth channel as opacity.
        A `Bracket` makes `path` a folder of DNG, FITS or TIFF frames, with their exposures.
        A `Series` is streamed, plane by plane, to ``.ome.tif`` or ``.ome.zarr``.
    overwrite
        Whether an existing file may be replaced.
    bits
        8 or 16: the depth at which a picture of floats is stored. JPEG has only 8.
    half, compress
        For EXR and TIFF: 16-bit floats, and lossless compression. A series takes only the latter.
    source
        The radiance that a picture was made from. It gives the date, camera, lens, place and copyright,
        and the highlights of an HDR picture: an AVIF, or a JPEG with a `gain_map`.
    gain_map
        Add to a JPEG what HDR screens need to show the highlights as bright as they were.
    keep_type
        For a denoised series or image: round and clip its values to the integer type of its input,
        ``metadata["stored_type"]``. A warning says if that costs more than the rounding.
    pyramid
        Add smaller copies of each plane to an OME-Zarr, for viewers.
    scheduler
        The address of a dask scheduler, whose workers then make and write a series' planes. They must
        see its files and the folder of `path` under the same paths.

    Examples
    --------
    >>> radiance = hdr.merge(hdr.read_bracket("room/"))
    >>> hdr.write("room.exr", radiance, half=True)
    >>> hdr.write("room.jpg", hdr.tonemap(radiance), source=radiance)
    """
    path = Path(path)
    if bits not in (8, 16):
        raise InputError(f"{shown(path.name)}: bits must be 8 or 16, not {bits!r}.")
    storage = Storage(half=half, compress=compress, gain_map=gain_map, keep_type=keep_type, pyramid=pyramid)
    storage.check(path)
    if storage != Storage() and isinstance(item, Sensor | Bracket):
        raise InputError(f"{shown(path.name)}: half, compress and the like are only for images.")
    if scheduler is not None and not isinstance(item, Series):
        raise InputError(f"{shown(path.name)}: only a series is written by a cluster.")
    if isinstance(item, Sensor):
        _require_suffix(path, "a sensor", (".json",))
        write_json(path, profile_json(item), overwrite=overwrite)
    elif isinstance(item, Bracket):
        write_frames(path, item, overwrite=overwrite)
    elif isinstance(item, Series):
        write_series(path, item, storage, overwrite=overwrite, scheduler=scheduler)
    elif isinstance(item, Radiance) and path.name.lower().endswith(SERIES_SUFFIXES) and not half:
        write_series(path, as_one_plane(item), storage, overwrite=overwrite)
    elif isinstance(item, Radiance):
        hint = "; tone map it first to get a picture" if path.suffix.lower() in PICTURE_SUFFIXES else ""
        _require_suffix(path, "a radiance", RADIANCE_SUFFIXES, hint)
        _save_radiance(path, item, storage, overwrite)
    elif isinstance(item, np.ndarray):
        hint = "; wrap linear values in a Radiance" if path.suffix.lower() in RADIANCE_SUFFIXES else ""
        _require_suffix(path, "a picture", PICTURE_SUFFIXES, hint)
        _save_picture(path, item, bits, source, storage, overwrite)
    else:
        raise InputError(
            f"{shown(path.name)}: only a Radiance, a Sensor, a Bracket, a Series or an array can be saved, "
            f"not a {type(item).__name__}."
        )


def write_bands(path: StrPath, radiance: BandedRadiance, *, overwrite: bool = False) -> None:
    """Save to a TIFF what `write` would, of a radiance that is never whole in memory."""
    _save(Path(path), overwrite, module_for(Path(path)).write_bands, radiance)


def write_plain(path: StrPath, array: np.ndarray, *, overwrite: bool = False) -> None:
    """Save one float32 image, such as the sigma, with nothing beside it."""
    path = Path(path)
    _require_suffix(path, "an image of floats", PLAIN_SUFFIXES)
    _save(path, overwrite, module_for(path).write_plain, Radiance(array).image)


def write_json(path: StrPath, values: Mapping[str, Any], *, overwrite: bool = False) -> None:
    """Save strict JSON."""
    text = json.dumps(plain_json(values), indent=2) + "\n"
    with atomic(Path(path), overwrite=overwrite) as file:
        file.write(text.encode())


def _require_suffix(path: Path, what: str, suffixes: tuple[str, ...], hint: str = "") -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{shown(path.name)}: {what} is saved as {', '.join(suffixes)}{hint}.")


def _save_radiance(path: Path, radiance: Radiance, storage: Storage, overwrite: bool) -> None:
    if family(path) not in ("exr", "tiff"):
        _save(path, overwrite, module_for(path).write_radiance, radiance)
        return
    if storage.keep_type:
        codes, loss = rounded(radiance.image, kept_type(path, radiance.image.dtype, radiance.metadata))
        _save(path, overwrite, module_for(path).write_radiance, radiance, storage, codes)
        loss.report(path, codes.dtype)
        return
    storage, trouble = storage.fitted_to(radiance)
    _save(path, overwrite, module_for(path).write_radiance, radiance, storage)
    if trouble:
        log.warning("%s: %s.", shown(path.name), trouble)


def _save_picture(
    path: Path, picture: np.ndarray, bits: int, source: Radiance | None, storage: Storage, overwrite: bool
) -> None:
    if storage.half or storage.keep_type:
        what = "half floats are" if storage.half else "keep_type is"
        raise InputError(f"{shown(path.name)}: {what} for a radiance; a picture takes bits=16.")
    if not isinstance(source, Radiance | None):
        raise InputError(f"{shown(path.name)}: source must be a Radiance, not a {type(source).__name__}.")
    is_avif, tags = path.suffix.lower() == ".avif", tags_of(source.metadata) if source else {}
    codes = _quantised(path, picture, 16 if is_avif else bits)
    if is_avif or storage.gain_map:
        if source is None and is_avif:  # it has no highlights to give back
            source = Radiance(np.zeros(codes.shape, np.float32))
        if source is None or source.image.shape != codes.shape:
            raise InputError(f"{shown(path.name)}: an HDR picture needs its source, a radiance of its shape.")
        module = module_for(path, "avif" if is_avif else "gain_map")
        _save(path, overwrite, module.write_hdr_picture, codes, source.image, tags)
    elif family(path) == "tiff":
        _save(path, overwrite, module_for(path).write_picture, codes, tags, storage)
    else:
        _save(path, overwrite, module_for(path).write_picture, codes, tags)


def _save(path: Path, overwrite: bool, writer: Callable[..., str | None], *arguments: object) -> None:
    """Writers return None, or a clause on what the format could not hold."""
    stage("Writing")
    with atomic(path, overwrite=overwrite) as file:
        loss = writer(file, *arguments)
    if loss:
        log.warning("%s: %s.", shown(path.name), loss)


def _quantised(path: Path, picture: np.ndarray, bits: int) -> np.ndarray:
    name = shown(path.name)
    has_opacity = picture.shape[2:] == (4,) and path.suffix.lower() in (".png", ".tif", ".tiff")
    if picture.size == 0 or not (picture.ndim == 2 or picture.shape[2:] == (3,) or has_opacity):
        raise InputError(f"{name}: a picture must have the shape (Y, X) or (Y, X, 3), not {picture.shape}.")
    if family(path) == "jpeg" and max(picture.shape) > 65500:
        raise InputError(f"{name}: JPEG holds at most 65500 pixels a side; use .png or .tif.")
    if (native := picture.dtype.newbyteorder("=")) in (np.uint8, np.uint16):
        return np.ascontiguousarray(picture, native)
    if picture.dtype.kind != "f":
        raise InputError(f"{name}: a picture must be uint8, uint16 or floats in 0..1, not {picture.dtype}.")
    codes = np.empty(picture.shape, np.uint8 if bits == 8 else np.uint16)
    full = 2**bits - 1

    def convert(top: int, bottom: int) -> bool:
        with np.errstate(over="ignore"):
            values = np.rint(np.multiply(picture[top:bottom], full, dtype=np.float32))
        within = bool(values.min() >= 0 and values.max() <= full)  # false for NaN too
        codes[top:bottom] = values if within else np.nan_to_num(values).clip(0, full)
        return within

    if not all(strips(convert, len(picture))):
        log.warning("%s: values outside 0 to 1 were clipped, and any NaN is black.", name)
    return codes
