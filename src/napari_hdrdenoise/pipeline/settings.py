"""A merge's options as a versioned JSON file, to use again on other brackets."""

from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from .. import io
from ..core.errors import InputError
from ..core.types.sensor import Sensor, sensor_from_json, sensor_to_json
from ..io.guard import Unreadable, reading
from ..io.metadata.embedded import SOFTWARE, VERSION, require_known
from ..io.record import StrPath
from ..io.text import read_json
from .options import MergeOptions

CALIBRATION_KEYS = ("bias", "dark", "flat")  # for `read_bracket`; all other keys are for `merge`

_FORMAT = f"{SOFTWARE} settings"
_OF_ONE_SHOOT = ("match", "reference", "force_reference")


def merge_defaults() -> dict[str, Any]:
    return {name: value for name, value in asdict(MergeOptions()).items() if name not in _OF_ONE_SHOOT}


def checked_settings(values: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Those that are set, with a `Sensor`, and with lists of absolute paths, taken from `folder`."""
    known = (*merge_defaults(), *CALIBRATION_KEYS)
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"There is no setting {unknown[0]!r}; there are {', '.join(known)}.")
    settings = {name: value for name, value in values.items() if value is not None}
    for name, value in settings.items():
        if name in CALIBRATION_KEYS:
            settings[name] = _paths(name, value, folder)
        elif name == "sensor" and not isinstance(value, Sensor):
            settings[name] = sensor_from_json(value)
    MergeOptions.among(settings)  # which checks them
    return {name: value for name, value in settings.items() if value != []}


def read_settings(path: StrPath) -> dict[str, Any]:
    path = Path(path)
    with reading(path):
        values = read_json(path)
        if not isinstance(values, dict) or values.pop("format", _FORMAT) != _FORMAT:
            raise Unreadable("it holds no merge settings; save some from the Merge widget")
        require_known(values.pop("version", VERSION))
        return checked_settings(values, path.parent)


def settings_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Defaults are spelled out, so that the file keeps its meaning if they change."""
    values = merge_defaults() | checked_settings(settings)
    values["sensor"] = values["sensor"] and sensor_to_json(values["sensor"])
    return {"format": _FORMAT, "version": VERSION, **values}


def write_settings(path: StrPath, settings: Mapping[str, Any], *, overwrite: bool = False) -> None:
    io.write_json(path, settings_json(settings), overwrite=overwrite)


def _paths(name: str, value: Any, folder: Path) -> list[Path]:
    paths = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(path, str | PathLike) and path for path in paths):
        raise InputError(f"{name} must be a list of files or folders, not {value!r}.")
    return [(folder / Path(path).expanduser()).absolute() for path in paths]
