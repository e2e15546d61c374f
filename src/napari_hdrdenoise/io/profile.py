"""A sensor as a versioned JSON file."""

from pathlib import Path
from typing import Any

from ..core.types.sensor import Sensor, sensor_from_json, sensor_to_json
from .guard import reading
from .metadata.embedded import SOFTWARE, VERSION, require_known
from .record import StrPath
from .text import read_json

_FORMAT = f"{SOFTWARE} sensor"


def profile_json(sensor: Sensor) -> dict[str, Any]:
    return {"format": _FORMAT, "version": VERSION, "sensor": sensor_to_json(sensor)}


def read_sensor(path: StrPath) -> Sensor:
    """Load a sensor profile that `write` saved.

    A merge's report serves too, and so does a bare object such as ``{"gain": 0.5}``.

    Examples
    --------
    >>> hdr.write("camera.json", hdr.Sensor(gain=0.58, read_noise=6.0))
    >>> hdr.read_sensor("camera.json").gain
    0.58
    """
    path = Path(path)
    with reading(path):
        values = read_json(path)
        if isinstance(values, dict):
            require_known(values.pop("version", VERSION))
            values = values.get("sensor", values)
        return sensor_from_json(values)
