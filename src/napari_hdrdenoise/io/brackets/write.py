"""A bracket as a folder of frames that other programs can read, each with its exposure."""

import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.imaging.srgb import SRGB_TO_XYZ
from ...core.types.bracket import Bracket
from ...core.types.source import Shot
from ..guard import shown
from ..metadata.embedded import SOFTWARE
from ..output import atomic, check_output

_LIST = "exposures.txt"
_SECTIONS = ("BIASSEC", "DATASEC", "TRIMSEC")
_EXIF_POINTER = 34665


def check_frames(folder: Path, bracket: Bracket, *, overwrite: bool) -> list[Path]:
    """Each frame's path. Refuses, before any work, what could not or must not be written."""
    suffix, files = _suffix(bracket), [shot.file for shot in bracket.source.shots if shot.file]
    stems = [Path(file).stem for file in files]
    if len({stem.casefold() for stem in stems}) < len(bracket):
        stems = [f"frame_{index:0{len(str(len(bracket)))}}" for index in range(len(bracket))]
    paths = [folder / f"{stem}{suffix}" for stem in stems]
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{shown(folder)}: a bracket is saved as a folder, and this is a file.")
        check_output(folder, overwrite=False)
        return paths
    if any(Path(file).is_file() and Path(file).parent.samefile(folder) for file in files):
        raise InputError(f"{shown(folder)}: it holds the bracket's own frames; choose another folder.")
    for path in (*paths, folder / _LIST):
        check_output(path, overwrite=overwrite, inputs=files)
    return paths


def write_frames(folder: Path, bracket: Bracket, *, overwrite: bool) -> None:
    """Camera RAW becomes DNG, FITS stays FITS, and all else becomes TIFF. The values are kept exactly."""
    paths, shots = check_frames(folder, bracket, overwrite=overwrite), bracket.source.shots
    if bracket.exposures:  # they stand for all of the exposure, so ISO and aperture must not count again
        timed = zip(shots, bracket.exposures, strict=True)
        varied = len({(shot.iso, shot.f_number) for shot in shots}) > 1
        unset: dict[str, Any] = {"iso": None, "f_number": None} if varied else {}
        shots = tuple(replace(shot, seconds=time, **unset) for shot, time in timed)
        bracket = replace(bracket, source=replace(bracket.source, shots=shots))
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{shown(folder)}: it cannot be made ({error.strerror}).") from None
    stage("Writing")
    for index, path in enumerate(paths):
        if path.suffix == ".dng":
            from ..formats.dng import write_dng

            write_dng(path, bracket, index, overwrite=overwrite)
            continue
        with atomic(path, overwrite=overwrite) as file:
            (_write_fits if path.suffix == ".fits" else _write_tiff)(file, bracket, index)
    for heading in ("seconds", "factor"):
        if all(values := [getattr(shot, heading) for shot in shots]):
            rows = (f"{path.name}\t{value:.9g}\n" for path, value in zip(paths, values, strict=True))
            with atomic(folder / _LIST, overwrite=overwrite) as file:
                file.write(f"# file\t{heading}\n{''.join(rows)}".encode(errors="surrogateescape"))
            break


def _suffix(bracket: Bracket) -> str:
    mosaic = bracket.mosaic
    if mosaic is None:
        return ".fits" if bracket.source.shots[0].header else ".tif"
    bayer = _bayer_order(mosaic) in ("RGGB", "BGGR", "GRBG", "GBRG")
    if mosaic.max() == 2 and bracket.frames.dtype == np.uint16 and (bracket.source.camera or not bayer):
        return ".dng"
    if bayer:
        return ".fits"
    raise InputError(
        f"{bracket.source.name}: only Bayer mosaics, or 16-bit ones of three colours, can be saved."
    )


def _bayer_order(mosaic: np.ndarray) -> str:
    return "".join("RGB4"[site] for site in mosaic.flat) if mosaic.shape == (2, 2) else ""


def _write_fits(file: BinaryIO, bracket: Bracket, index: int) -> None:
    from astropy.io import fits

    from ..metadata.fits_cards import lasting_cards, unit_card
    from ..metadata.fits_wcs import complete_wcs

    frame, shot = bracket.frames[index], bracket.source.shots[index]
    if shot.rate_factor not in (None, 1):
        frame = frame / np.float32(shot.rate_factor)
    hdu = fits.PrimaryHDU((np.moveaxis(frame, -1, 0) if frame.ndim == 3 else frame).copy())
    for card in lasting_cards(shot.header):
        hdu.header.append(card, end=True)
    stated: dict[str, Any] = {"EXPTIME": shot.seconds, "ISOSPEED": shot.iso, "SATURATE": shot.white}
    stated |= {"BUNIT": shot.unit and unit_card(shot.unit), "EGAIN": shot.gain and 1 / shot.gain}
    hdu.header.update({key: value for key, value in stated.items() if value})
    if shot.data_area:  # it still has its overscan
        hdu.header.extend(fits.Card.fromstring(card) for card in shot.header if card[:7] in _SECTIONS)
    if bracket.mosaic is not None:
        hdu.header["BAYERPAT"] = _bayer_order(bracket.mosaic)
        hdu.header.remove("ROWORDER", ignore_missing=True)  # the pattern is that of the rows as stored
    complete_wcs(hdus := fits.HDUList([hdu]), shot.wcs_tables)
    hdus.writeto(file, output_verify="silentfix+ignore")


def _write_tiff(file: BinaryIO, bracket: Bracket, index: int) -> None:
    """tifffile cannot write an EXIF directory. So it writes a spare tag, which then becomes the pointer."""
    from io import BytesIO

    import tifffile

    frame, camera = bracket.frames[index], bracket.source.camera
    tags: list[Any] = [(274, "H", 1, camera.orientation if camera else 1), (_EXIF_POINTER - 1, "I", 1, 0)]
    if model := bracket.source.metadata.get("camera"):
        tags.append((272, "s", 0, ascii(str(model))[1:-1]))
    data, colours = BytesIO(), "rgb" if frame.ndim == 3 else "minisblack"
    tifffile.imwrite(
        data,
        frame,
        byteorder="<",
        photometric=colours,
        software=SOFTWARE,
        metadata=None,
        extratags=tags,
        iccprofile=_profile(bracket),
    )
    data.seek(0)
    with tifffile.TiffFile(data) as tiff:
        entry = tiff.pages.first.tags[_EXIF_POINTER - 1].offset
    data.write(bytes(data.seek(0, 2) % 2))  # a directory starts on an even byte
    start = data.tell()
    data.write(_exif_directory(bracket.source.shots[index], start))
    data.seek(entry)
    data.write(struct.pack("<HHII", _EXIF_POINTER, 4, 1, start))
    file.write(data.getbuffer())


def _profile(bracket: Bracket) -> bytes | None:
    """An ICC profile, for primaries other than sRGB's."""
    if bracket.source.to_srgb is None or bracket.frames.ndim < 4:
        return None
    from imagecodecs import cms_profile

    xyz = SRGB_TO_XYZ @ np.column_stack([bracket.source.to_srgb, np.ones(3)])
    *primaries, white = ((x, y, 1.0) for x, y, _ in (xyz / xyz.sum(axis=0)).T.tolist())
    gamma = 1.0 if bracket.linear else 2.2
    return cms_profile("rgb", whitepoint=white, primaries=np.ravel(primaries).tolist(), gamma=gamma)


def _exif_directory(shot: Shot, offset: int) -> bytes:
    from PIL.ExifTags import IFD, Base
    from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

    directory = ImageFileDirectory_v2(prefix=b"II", group=IFD.Exif)
    directory[Base.ExifVersion] = b"0230"
    for tag, value in ((Base.ExposureTime, shot.seconds), (Base.FNumber, shot.f_number)):
        if value:
            directory[tag] = IFDRational(Fraction(value).limit_denominator(int(2e9 / max(value, 1))))
    if shot.iso:
        directory[Base.ISOSpeedRatings] = min(round(shot.iso), 65535)
        directory[Base.RecommendedExposureIndex] = round(shot.iso)
    return directory.tobytes(offset)
