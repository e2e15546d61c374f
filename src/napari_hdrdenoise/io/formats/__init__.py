"""Which module serves which suffix. A new format is one module with a ``probe``, and one line here."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..guard import Unreadable, reading, require_room
from ..record import Record

_FAMILIES = {
    "raw": ".3fr .arw .cr2 .cr3 .crw .dcr .erf .fff .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .raw "
    ".rw2 .rwl .sr2 .srf .srw .x3f",
    "dng": ".dng",
    "jpeg": ".jpg .jpeg .jpe",
    "png": ".png",
    "heic": ".heic .heif .hif",
    "bitmap": ".bmp .webp",
    "tiff": ".tif .tiff",
    "fits": ".fits .fit .fts .fz .fits.gz .fit.gz .fts.gz .fits.bz2 .fit.bz2 .fts.bz2",
    "xisf": ".xisf",
    "exr": ".exr",
    "rgbe": ".hdr .rgbe .pic",
    "pfm": ".pfm",
}
_MODULES = {suffix: module for module, suffixes in _FAMILIES.items() for suffix in suffixes.split()}
_SIGNATURES = {b"\xff\xd8\xff": "jpeg", b"\x89PNG": "png", b"II*\0": "tiff", b"MM\0*": "tiff"}
_SIGNATURES |= {b"BM": "bitmap", b"RIFF": "bitmap"}

FRAME_SUFFIXES = tuple(_MODULES)  # read
RADIANCE_SUFFIXES = (".exr", ".tif", ".tiff", ".fits", ".fit", ".hdr", ".pfm", ".dng")  # by `write_radiance`
PICTURE_SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".avif",
)  # by `write_picture` or `write_hdr_picture`
PLAIN_SUFFIXES = (".exr", ".tif", ".tiff", ".fits", ".fit")  # by `write_plain`


def family(path: Path) -> str | None:
    """The name of the module for a file, whatever the case of its suffix."""
    return _MODULES.get("".join(path.suffixes[-2:]).lower()) or _MODULES.get(path.suffix.lower())


def module_for(path: Path, name: str | None = None) -> ModuleType:
    if (name := name or family(path)) is None:
        raise Unreadable("this is none of the formats that can be read (RAW, JPEG, PNG, TIFF, FITS, EXR...)")
    return import_module(f".{name}", __package__)


def probe(path: Path) -> Record:
    """Read a file's header."""
    with reading(path):
        if path.is_dir():
            raise Unreadable("it is a folder, where one file is needed")
        if path.stat().st_size == 0:
            raise Unreadable("the file is empty")
        record: Record = module_for(path, _true_family(path)).probe(path)
        require_room(record.count, record.shape, record.dtype.itemsize)
        return record


def _true_family(path: Path) -> str | None:
    """Downloads and renaming leave pictures with another picture format's suffix."""
    if family(path) not in ("jpeg", "png", "heic", "bitmap", "tiff"):
        return None
    with path.open("rb") as file:
        start = file.read(4)
    return next((name for signature, name in _SIGNATURES.items() if start.startswith(signature)), None)
