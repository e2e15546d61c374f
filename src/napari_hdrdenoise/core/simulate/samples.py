"""The sample brackets: each scene as a fitting camera would record it."""

from collections.abc import Callable

import numpy as np

from ..types.bracket import Bracket
from ..types.sensor import Sensor
from ..types.source import Camera, Shot, Source
from .camera import expose
from .cells import fluorescence
from .night import night_scene
from .stars import star_field


def stars_bracket() -> Bracket:
    """A cooled 16-bit astronomy camera. The nebula's core clips in all but the shortest frame."""
    sensor = Sensor(gain=0.8, read_noise=5.0, black=500, white=65535)
    seconds = (2.0, 15.0, 120.0)
    frames = expose(4e4 * star_field(), seconds, sensor)
    return Bracket(frames, source=Source("star field", tuple(Shot(seconds=time) for time in seconds)))


def fluorescence_bracket() -> Bracket:
    """A 12-bit sCMOS camera on a microscope."""
    sensor = Sensor(gain=2.1, read_noise=3.2, black=100, white=4095)
    seconds = (0.005, 0.04, 0.32)
    frames = expose(7e5 * fluorescence(), seconds, sensor)
    shots = tuple(Shot(seconds=time) for time in seconds)
    metadata = {"pixel_size": [0.325, 0.325], "pixel_unit": "um"}
    return Bracket(frames, source=Source("fluorescence", shots, metadata=metadata))


def night_bracket() -> Bracket:
    """A 14-bit Bayer RAW at a high ISO."""
    sensor = Sensor(gain=3.0, read_noise=9.0, black=512, white=16383)
    seconds = (1 / 250, 1 / 30, 1 / 4)
    camera = Camera(
        white_balance=np.array([2.0, 1.0, 1.6]),
        to_srgb=np.array([[1.65, -0.55, -0.10], [-0.18, 1.50, -0.32], [0.03, -0.48, 1.45]]),
    )
    mosaic = np.array([[0, 1], [1, 2]])
    camera_colours = night_scene() @ np.linalg.inv(camera.to_srgb).T / camera.white_balance
    frames = expose(5e6 * camera_colours, seconds, sensor, mosaic=mosaic)
    black = np.full((1, 1), sensor.black)
    shots = tuple(
        Shot(seconds=time, iso=1600, f_number=2.8, black=black, white=sensor.white) for time in seconds
    )
    return Bracket(frames, mosaic=mosaic, linear=True, source=Source("night scene", shots, camera))


SAMPLES: dict[str, Callable[[], Bracket]] = {
    "stars": stars_bracket,
    "fluorescence": fluorescence_bracket,
    "night": night_bracket,
}
