"""OpenEXR, through its own library. The image is the first part's data window."""

import json
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from ...core.types.radiance import PHOTOGRAPH_UNIT, Radiance
from ...core.types.source import Shot
from ..guard import Unreadable
from ..metadata import positive
from ..metadata.embedded import SOFTWARE, pack, unpack
from ..metadata.primaries import SRGB, in_srgb, matrix_to_srgb, to_xyz
from ..metadata.tags import Tags, tags_of
from ..record import TRUNCATED, Decoded, Record
from ..storage import Storage

_KEY = "hdrdenoise"  # the attribute that holds our JSON
_TILED, _DEEP_OR_MULTIPART = 0x200, 0x1800  # bits of the version field
_MAGIC = b"\x76\x2f\x31\x01"
_ATTRIBUTES: dict[str, tuple[str, type]] = {
    "capDate": ("DateTimeOriginal", str),
    "owner": ("Copyright", str),
    "cameraMake": ("Make", str),
    "cameraModel": ("Model", str),
    "lensMake": ("LensMake", str),
    "lensModel": ("LensModel", str),
    "nominalFocalLength": ("FocalLength", float),
}


def probe(path: Path) -> Record:
    with path.open("rb") as file:
        if file.read(4) != _MAGIC:
            raise Unreadable("it is not an OpenEXR file, whatever its suffix says")
        _require_whole(file, path.stat().st_size)
        file.seek(0)
        header = dict(OpenEXR.File(file, header_only=True).header())
    if header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
        raise Unreadable("it is a deep EXR, with many samples in each pixel; flatten it first")
    names = _image_channels([channel.name for channel in header["channels"]])
    (left, top), (right, bottom) = (corner.tolist() for corner in header["dataWindow"])
    size = (bottom - top + 1, right - left + 1)

    def radiance() -> Radiance:
        with path.open("rb") as file:
            exr = OpenEXR.File(file, separate_channels=True)
        if not exr.parts or exr.parts[0].name() != header.get("name", ""):  # it drops unreadable parts
            raise Unreadable(TRUNCATED)
        planes = {name: channel.pixels for name, channel in exr.channels().items()}
        if "RY" in names:
            image = _from_luminance_chroma(planes, header.get("chromaticities"))
        else:
            image = _joined(planes, names)
        if _KEY in header:
            sigmas = [f"sigma.{name}" for name in names]
            sigma = _joined(planes, sigmas) if sigmas[0] in planes else None
            return unpack(json.loads(header[_KEY]), image, sigma, planes.get("flags"))
        origin = [top - int(header["displayWindow"][0][1]), left - int(header["displayWindow"][0][0])]
        metadata: dict[str, Any] = {"origin": origin} if any(origin) else {}
        if header.get("envmap") == OpenEXR.ENVMAP_LATLONG:
            metadata["wraps"] = True
        return Radiance(in_srgb(image, matrix_to_srgb(header.get("chromaticities"))), metadata=metadata)

    shot = Shot(
        seconds=positive(header.get("expTime")),
        iso=positive(header.get("isoSpeed")),
        f_number=positive(header.get("aperture")),
    )
    return Record(
        path=path,
        shape=size if len(names) == 1 else (*size, 3),
        dtype=np.dtype(np.float32),
        decode=lambda: Decoded(radiance().image[None], (shot,)),
        linear=True,
        kind="radiance",
        ours=header.get("software") == SOFTWARE,
        radiance=radiance,
    )


def write_radiance(file: BinaryIO, radiance: Radiance, storage: Storage) -> None:
    planes = _split(radiance.image)
    if radiance.sigma is not None:
        planes |= _split(radiance.sigma, "sigma.")
    if storage.half:
        planes = {name: plane.astype(np.float16) for name, plane in planes.items()}
    if radiance.flags is not None:
        planes["flags"] = radiance.flags.astype(np.float16)  # exact, and EXR's smallest type
    attributes = {_KEY: json.dumps(pack(radiance)), **_standard_attributes(tags_of(radiance.metadata))}
    if radiance.unit == PHOTOGRAPH_UNIT:
        attributes["chromaticities"] = SRGB
    if storage.compress:
        attributes["compression"] = OpenEXR.PIZ_COMPRESSION  # lossless, and made for grainy images
    _write(file, planes, attributes)


def write_plain(file: BinaryIO, image: np.ndarray) -> None:
    _write(file, _split(image), {})


def _standard_attributes(tags: Tags) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for name, (tag, kind) in _ATTRIBUTES.items():
        with suppress(LookupError, TypeError, ValueError):
            attributes[name] = kind(tags[tag])
    for name in ("Latitude", "Longitude", "Altitude"):
        with suppress(LookupError, TypeError, ValueError):
            parts = np.ravel(tags[f"GPS{name}"]).astype(float)  # degrees, minutes and seconds, or metres
            sign = -1 if tags.get(f"GPS{name}Ref") in ("S", "W", 1) else 1
            attributes[name.lower()] = sign * float(parts @ 60.0 ** -np.arange(len(parts)))
    return attributes


def _require_whole(file: BinaryIO, size: int) -> None:
    """Check that the last block of pixels is there. The library would say so only by printing."""

    def number(code: str) -> int:
        if len(data := file.read(struct.calcsize(code))) < struct.calcsize(code):
            raise Unreadable(TRUNCATED)
        return struct.unpack(code, data)[0]

    def word() -> bytes:
        return bytes(iter(lambda: number("B"), 0))

    features = number("<I")
    if features & _DEEP_OR_MULTIPART:
        return
    while word():  # an attribute's name, then its type and size
        word()
        file.seek(number("<I"), 1)
    first = last = number("<Q")
    while file.tell() < first:  # the table of offsets ends where the first block begins
        offset = number("<Q")
        first, last = min(first, offset), max(last, offset)
    file.seek(min(last, size) + (16 if features & _TILED else 4))  # past the block's coordinates
    if not first or number("<I") + file.tell() > size:
        raise Unreadable(TRUNCATED)


def _write(file: BinaryIO, planes: dict[str, np.ndarray], attributes: dict[str, Any]) -> None:
    # Noisy float32 hardly compresses, and trying takes longer than the merge.
    header = {"compression": OpenEXR.NO_COMPRESSION, "type": OpenEXR.scanlineimage, "software": SOFTWARE}
    OpenEXR.File(header | attributes, planes).write(file)


def _split(image: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    """Contiguous planes: the library ignores strides."""
    if image.ndim == 2:
        return {f"{prefix}Y": image}
    return {prefix + name: np.ascontiguousarray(image[..., i]) for i, name in enumerate("RGB")}


def _joined(planes: dict[str, np.ndarray], names: list[str]) -> np.ndarray:
    if len(names) == 1:
        return planes[names[0]]
    return np.stack([planes[name] for name in names], axis=-1, dtype=np.float32, casting="unsafe")


def _image_channels(present: list[str]) -> list[str]:
    layers = sorted({name[: name.rfind(".") + 1] for name in present}, key=lambda layer: (len(layer), layer))
    choices = [["R", "G", "B"], ["Y", "RY", "BY"], ["Y"]]
    choices += [[layer + colour for colour in "RGB"] for layer in layers]
    choices += [present] if len(present) == 1 else []
    for names in choices:
        if set(names) <= set(present):
            return names
    raise Unreadable(f"it has no R, G, B or Y channels, only {', '.join(map(ascii, present[:6]))}")


def _from_luminance_chroma(planes: dict[str, np.ndarray], chromaticities: Any) -> np.ndarray:
    """RY and BY hold (R - Y) / Y and (B - Y) / Y, usually at every second pixel."""
    luminance = planes["Y"].astype(np.float32)
    weights = to_xyz(chromaticities)[1].astype(np.float32)
    with np.errstate(all="ignore"):
        red, blue = ((_enlarged(planes[name], luminance.shape) + 1) * luminance for name in ("RY", "BY"))
        green = (luminance - weights[0] * red - weights[2] * blue) / weights[1]
    return np.stack([red, green, blue], axis=-1)


def _enlarged(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation, with the first sample on the first pixel."""
    plane = plane.astype(np.float32)
    for size in shape:
        position = np.arange(size, dtype=np.float32) * len(plane) / size
        before = position.astype(int)
        after = np.minimum(before + 1, len(plane) - 1)
        plane = (plane[before] + (position % 1)[:, None] * (plane[after] - plane[before])).T
    return plane
