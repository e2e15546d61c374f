"""File dialogs, which start where napari's own last did."""

from collections.abc import Iterable, Mapping
from operator import itemgetter
from pathlib import Path

from napari.utils import history
from qtpy.QtWidgets import QFileDialog, QWidget

from ...core.errors import InputError


def ask_folder(parent: QWidget, title: str) -> str:
    folder = QFileDialog.getExistingDirectory(parent, title, history.get_open_history()[0])
    if folder:
        history.update_open_history(folder)
    return folder


def ask_files(parent: QWidget, title: str, kind: str, suffixes: Iterable[str]) -> list[str]:
    filters = f"{_filter(kind, sorted(suffixes))};;All files (*)"
    files, _ = QFileDialog.getOpenFileNames(parent, title, history.get_open_history()[0], filters)
    if files:
        history.update_open_history(files[0])
    return files


def ask_new_file(
    parent: QWidget, title: str, stem: str, kinds: Mapping[str, tuple[str, ...]]
) -> tuple[str, str] | None:
    """The path to write, and which of the `kinds` (each with its suffixes) was chosen."""
    filters = {_filter(kind, suffixes): kind for kind, suffixes in kinds.items()}
    start = Path(history.get_save_history()[0], stem.replace("/", "_"))
    path, chosen = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(filters))
    if not path:
        return None
    kind = filters.get(chosen, next(iter(kinds)))
    # A typed suffix outranks the list of kinds, and ".ome.tif" outranks ".tif".
    fitting = [
        (len(end), each) for each in (kind, *kinds) for end in kinds[each] if path.lower().endswith(end)
    ]
    if fitting:
        kind = max(fitting, key=itemgetter(0))[1]
    elif Path(path := path + kinds[kind][0]).exists():  # the dialog asked about another name
        raise InputError(f"{path} exists: type its whole name to replace it.")
    history.update_save_history(path)
    return path, kind


def _filter(kind: str, suffixes: Iterable[str]) -> str:
    return f"{kind} ({' '.join(f'*{suffix}' for suffix in suffixes)})"
