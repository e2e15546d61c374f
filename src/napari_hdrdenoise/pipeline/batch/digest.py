"""Tell whether files have changed, from a small part of each. Copying them changes nothing."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...io.guard import reading

_SAMPLED_BYTES = 1 << 16


def digest_of(roles: Mapping[str, Iterable[Path]], text: str = "") -> str:
    """Of the text, and of each file's role, name, size and ends. A folder stands for its files."""
    digest = hashlib.sha256(text.encode())
    for role, paths in roles.items():
        for given in paths:
            with reading(given):
                for path in sorted(filter(Path.is_file, given.iterdir())) if given.is_dir() else [given]:
                    digest.update(ascii((role, path.name, path.stat().st_size)).encode() + _ends(path))
    return digest.hexdigest()


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(_SAMPLED_BYTES)
        file.seek(max(path.stat().st_size - _SAMPLED_BYTES, 0))
        return start + file.read()
