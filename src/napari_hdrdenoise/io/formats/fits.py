"""FITS frames and radiances, through astropy. Rows stay in their stored order."""

import bz2
import gzip
import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from ...core.types.radiance import Flag, Radiance
from ...core.types.source import Shot
from ..guard import Unreadable
from ..metadata import fits_cards as cards
from ..metadata import positive
from ..metadata.embedded import SOFTWARE, VERSION, pack, require_known, unpack
from ..metadata.fits_wcs import TABLES, complete_wcs, packed_tables
from ..record import TRUNCATED, Decoded, Record

_EMBEDDED = "HDRDENOISE"
_UNPACKERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
_COMPANIONS = re.compile(r"UNCERT|MASK|FLAGS|ERR(OR)?|SIGMA|I?VAR\w*|DQ|WHT|WEIGHTS?|CON|CTX|BPM|PSFIMAGE")


def probe(path: Path) -> Record:
    with path.open("rb") as file, _open(file) as hdus:
        _require_whole(hdus, path)
        images = [i for i, hdu in enumerate(hdus) if _is_image(hdu)]
        if not images:
            raise Unreadable("it holds no image, only headers or tables")
        chosen = [i for i in images if hdus[i].shape == hdus[images[0]].shape]
        headers = [_inherited(hdus, i) for i in chosen]
        *outer, height, width = hdus[chosen[0]].shape
        tables = packed_tables(hdus)
    header = headers[0]
    if sum(size > 1 for size in outer) > 1:
        raise Unreadable(
            f"it has the shape {(*outer, height, width)}, and a bracket has one axis beside Y, X"
        )
    planes = math.prod(outer)
    mosaic, notes = cards.mosaic(header, height)
    colour = planes == 3 and cards.text(header, "CTYPE3").upper() in ("", "RGB", "COLOR", "COLOUR")
    if colour:  # stacking programs leave the pattern in the header of what they demosaiced
        mosaic, notes = None, ()
    if len(chosen) < len(images):
        notes += ("only the images of the first one's size are used",)
    dtype = np.result_type(*map(_dtype, headers))
    per_image = 1 if colour else planes

    def shots_of(pixels: np.ndarray) -> tuple[Shot, ...]:
        each = [header for header in headers for _ in range(per_image)]
        return tuple(
            replace(shot_of(header, frame), wcs_tables=tables)
            for header, frame in zip(each, pixels, strict=True)
        )

    # Only an overscan needs the pixels.
    outline = None
    if len(chosen) * per_image == 1 and "TRIMSEC" not in header and "DATASEC" not in header:
        outline = Decoded(np.empty(0), shots_of(np.empty((1, 0, 0))), mosaic, notes=notes)

    def decode() -> Decoded:
        with path.open("rb") as file, _open(file) as hdus:
            parts = [_physical(hdus[i]).reshape(planes, height, width) for i in chosen]
        pixels = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if colour:
            pixels = np.moveaxis(pixels.reshape(-1, 3, height, width), 1, -1)
        return Decoded(pixels, outline.shots if outline else shots_of(pixels), mosaic, notes=notes)

    def radiance() -> Radiance:
        if (version := cards.value(header, "HDRDNVER")) is not None:
            require_known(version)
            return _read_ours(path)
        image = decode().pixels[0]
        with path.open("rb") as file, _open(file) as hdus:
            sigma = _stated_sigma(hdus, image.shape)
            return Radiance(image, sigma, unit=cards.unit(header), metadata=_metadata(header, hdus))

    filters = {cards.text(each, "FILTER") for each in headers}
    return Record(
        path=path,
        shape=(height, width, 3) if colour else (height, width),
        dtype=dtype,
        decode=decode,
        count=len(chosen) * per_image,
        linear=True,
        kind="data",
        model=cards.text(header, "INSTRUME"),
        capture=cards.capture(header),
        filter=cards.text(header, "FILTER"),
        calibration=cards.calibration_kind(header),
        master=cards.combined(header) is not None,
        channels=len(filters) > 1,
        planar=colour,
        ours=cards.text(header, "CREATOR") == SOFTWARE,
        outline=outline,
        radiance=radiance,
    )


def write_radiance(file: BinaryIO, radiance: Radiance) -> str | None:
    """The extensions are those of astropy's CCDData, with our flags and JSON after them."""
    primary = _primary(radiance.image)
    unit = cards.unit_card(radiance.unit)
    primary.header["BUNIT"] = unit
    primary.header["HDRDNVER"] = (VERSION, f"{SOFTWARE} format version")
    for card in cards.lasting_cards(radiance.metadata.get("header") or ()):
        primary.header.append(card, end=True)
    hdus = fits.HDUList([primary])
    if radiance.sigma is not None:
        hdus.append(fits.ImageHDU(_planes(radiance.sigma), name="UNCERT"))
        hdus[-1].header.update(UTYPE="StdDevUncertainty", BUNIT=unit)
    if radiance.flags is not None:
        # A pixel where something moved still has a good value, so it is not masked.
        unusable = (radiance.flags & int(Flag.CLIPPED | Flag.FILLED) > 0).astype(np.uint8)
        hdus.append(fits.ImageHDU(np.broadcast_to(unusable, primary.data.shape).copy(), name="MASK"))
        hdus.append(fits.ImageHDU(radiance.flags, name="FLAGS"))
    hdus.append(fits.ImageHDU(np.frombuffer(json.dumps(pack(radiance)).encode(), np.uint8), name=_EMBEDDED))
    loss = complete_wcs(hdus, radiance.metadata.get("wcs_tables", ""))
    hdus.writeto(file, output_verify="silentfix+ignore")
    return loss


def write_plain(file: BinaryIO, image: np.ndarray) -> None:
    _primary(image).writeto(file)


def _primary(image: np.ndarray) -> fits.PrimaryHDU:
    primary = fits.PrimaryHDU(_planes(image))
    primary.header["CREATOR"] = SOFTWARE
    return primary


def _planes(image: np.ndarray) -> np.ndarray:
    """A big-endian copy: astropy would swap the caller's array in place while other threads read it."""
    return (np.moveaxis(image, -1, 0) if image.ndim == 3 else image).astype(">f4", order="C")


def _interleaved(planes: np.ndarray) -> np.ndarray:
    return np.moveaxis(planes, 0, -1) if planes.ndim == 3 else planes


def _open(file: BinaryIO) -> fits.HDUList:
    # Given a name, astropy would fetch what looks like a URL. Scaling is ours, to keep integers exact.
    return fits.open(file, memmap=False, do_not_scale_image_data=True, ignore_missing_end=True)


def _metadata(header: fits.Header, hdus: fits.HDUList) -> dict[str, Any]:
    tables = packed_tables(hdus)
    return {"header": list(cards.card_texts(header))} | ({"wcs_tables": tables} if tables else {})


def _is_image(hdu: Any) -> bool:
    companion = _COMPANIONS.fullmatch(hdu.name) or hdu.name in TABLES
    return bool(hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape) and not companion)


def _inherited(hdus: fits.HDUList, index: int) -> fits.Header:
    """An extension's header, with what an empty primary header says of the whole file."""
    header = hdus[index].header.copy()
    if index and not hdus[0].shape:
        for card in hdus[0].header.cards:
            if card.keyword not in (*header, "SIMPLE", "EXTEND", "BZERO", "BSCALE", "BLANK"):
                header.append(card, end=True)
    return header


def _require_whole(hdus: fits.HDUList, path: Path) -> None:
    """astropy takes a cut in a later header, or in a compressed stream, for the file's end."""
    last = hdus[-1].fileinfo()
    end = last["datLoc"] + last["datSpan"]
    with _UNPACKERS.get(path.suffix.lower(), open)(path, "rb") as file:
        file.seek(end - 2880)  # some writers leave out the last block's padding
        tail = file.read(2880 + 8)
    if not tail or tail[2880:] == b"XTENSION":
        raise Unreadable(TRUNCATED)


def _scaling(header: fits.Header) -> tuple[float, float, int | None]:
    blank = cards.value(header, "BLANK") if header["BITPIX"] > 0 else None
    scale, zero = cards.value(header, "BSCALE") or 1, cards.value(header, "BZERO") or 0
    return float(scale), float(zero), blank if isinstance(blank, int) else None


def _dtype(header: fits.Header) -> np.dtype:
    exact = {(8, 1, 0, None): np.uint8, (16, 1, 32768, None): np.uint16}
    return np.dtype(exact.get((header["BITPIX"], *_scaling(header)), np.float32))  # type: ignore[arg-type]


def _physical(hdu: Any) -> np.ndarray:
    dtype, (scale, zero, blank) = _dtype(hdu.header), _scaling(hdu.header)
    stored = hdu.data
    if dtype == np.uint16 and stored.dtype.kind == "i":
        values = stored.astype(np.uint16)
        values ^= np.uint16(0x8000)
        return values
    if dtype != np.float32:
        return stored
    with np.errstate(over="ignore", invalid="ignore"):
        values = (stored if (scale, zero) == (1, 0) else stored.astype(float) * scale + zero).astype(dtype)
    if blank is not None:
        values[stored == blank] = np.nan
    return values


def shot_of(header: fits.Header, frame: np.ndarray) -> Shot:
    # In processed data the card still gives the raw frames' level.
    white = positive(cards.value(header, "SATURATE")) if header["BITPIX"] > 0 else None
    iso = positive(cards.value(header, "ISOSPEED"))
    electrons = positive(cards.value(header, "EGAIN")) or positive(
        cards.value(header, "CVF")
    )  # GAIN is often a setting
    area = cards.section(header, "TRIMSEC", frame.shape) or cards.section(header, "DATASEC", frame.shape)
    if cards.text(header, "CREATOR") == SOFTWARE:  # its sections, if any, were its frames'
        area = None
    black = _overscan_level(header, frame, area) if area else None
    unit = cards.unit(header)
    rate, counted = cards.is_rate(unit), unit in ("electron", "photon")
    if (rate or counted) and black is None:  # the bias went before the values were converted
        black = np.zeros((1, 1))
    return Shot(
        seconds=cards.seconds(header),
        iso=iso,
        black=black,
        white=white,
        gain=1.0 if counted else None if rate else electrons and 1 / electrons,
        gain_setting=cards.number(header, "GAIN"),
        offset_setting=cards.number(header, "OFFSET", "BLKLEVEL"),
        celsius=cards.number(header, "CCD-TEMP", "CCD_TEMP", "SET-TEMP"),
        start=cards.start(header),
        combined=cards.combined(header),
        reduced=cards.is_reduced(header),
        data_area=area,
        header=cards.card_texts(header),
        unit=unit if rate or counted or unit == "DN" else "",
        rate_factor=1.0 if rate else None,
    )


def _overscan_level(header: fits.Header, frame: np.ndarray, area: tuple[int, ...]) -> np.ndarray | None:
    """From BIASSEC, or else the far half of the columns after the data, past the charge that trails it."""
    top, bottom, left, right = cards.section(header, "BIASSEC", frame.shape) or (
        *area[:2],
        (area[3] + frame.shape[1] + 1) // 2,
        frame.shape[1],
    )
    strip = frame[top:bottom, left:right].astype(float)
    if strip.size < 16 or not np.isfinite(strip).all() or strip.min() == strip.max():
        return None
    level, lit = (
        np.clip(strip, *np.percentile(strip, [5, 95])).mean(),
        frame[area[0] : area[1] : 8, area[2] : area[3] : 8],
    )
    return np.full((1, 1), level) if level <= np.nanmedian(lit) + 3 * strip.std() else None


def _read_ours(path: Path) -> Radiance:
    with path.open("rb") as file, _open(file) as hdus:
        if _EMBEDDED in hdus:
            embedded = json.loads(hdus[_EMBEDDED].data.tobytes())
        else:  # another program saved it again, as CCDData does
            unit, metadata = cards.unit(hdus[0].header), _metadata(hdus[0].header, hdus)
            embedded = {"version": VERSION, "unit": unit, "sensor": None, "metadata": metadata}
        image = _interleaved(_physical(hdus[0]))
        flags = hdus["FLAGS"].data if "FLAGS" in hdus else None
        return unpack(embedded, image, _stated_sigma(hdus, image.shape), flags)


def _stated_sigma(hdus: fits.HDUList, shape: tuple[int, ...]) -> np.ndarray | None:
    """The uncertainty in any of CCDData's three forms."""
    if "UNCERT" not in hdus or (stored := _interleaved(_physical(hdus["UNCERT"]))).shape != shape:
        return None
    power = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}.get(
        cards.text(hdus["UNCERT"].header, "UTYPE")
    )
    with np.errstate(all="ignore"):
        return stored if power is None else stored**power
