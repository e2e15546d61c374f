"""Tell whether files have changed, from a small part of each. Copying them changes nothing."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...io.guard import reading
from ...io.series import has_series_format

_SAMPLED_BYTES = 1 << 16
_SAMPLED_CHUNKS = 64
_STORE_METADATA = (".zarray", ".zattrs", ".zgroup", "zarr.json", "METADATA.ome.xml")


def digest_of(roles: Mapping[str, Iterable[Path]], text: str = "") -> str:
    """Of the text, and of each file's role, name, size and ends. A folder stands for its files."""
    digest = hashlib.sha256(text.encode())
    for role, paths in roles.items():
        for given in paths:
            with reading(given):
                if given.is_dir() and has_series_format(given):
                    digest.update(ascii((role, given.name)).encode() + _store_digest(given))
                    continue
                for path in sorted(filter(Path.is_file, given.iterdir())) if given.is_dir() else [given]:
                    digest.update(ascii((role, path.name, path.stat().st_size)).encode() + _ends(path))
    return digest.hexdigest()


def files_below(store: Path) -> list[Path]:
    """Without the hidden files that file managers leave in folders."""
    files = filter(Path.is_file, store.rglob("*"))
    return sorted(path for path in files if path.name in _STORE_METADATA or not path.name.startswith("."))


def _store_digest(store: Path) -> bytes:
    """A Zarr store's chunks are small, so reading the ends of all would be reading it whole."""
    digest, files = hashlib.sha256(), files_below(store)
    step = len(files) // _SAMPLED_CHUNKS + 1
    for at, path in enumerate(files):
        digest.update(ascii((path.relative_to(store).as_posix(), path.stat().st_size)).encode())
        if at % step == 0 or path.name in _STORE_METADATA:
            digest.update(_ends(path))
    return digest.digest()


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(_SAMPLED_BYTES)
        file.seek(max(path.stat().st_size - _SAMPLED_BYTES, 0))
        return start + file.read()
