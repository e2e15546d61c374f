import numpy as np
import pytest

from napari_hdrdenoise import Flag, Radiance, Sensor


@pytest.fixture
def scene():
    """Light from 0 to 1 over 13 stops, with no symmetry that could hide a flip."""
    return 2 ** np.random.default_rng(0).uniform(-13, 0, (48, 64))


@pytest.fixture
def counts(scene):
    """A linear frame of the scene: black at 100, clipped at 60000."""
    return lambda exposure: np.minimum(100 + 3000 * exposure * scene, 60000).round().astype(np.uint16)


@pytest.fixture
def radiance():
    """The contents of the files in `samples`, which pin format version 1: do not change them."""
    image = np.arange(36, dtype=np.float32).reshape(3, 4, 3) / 7 - 1
    flags = np.zeros((3, 4), np.uint8)
    flags[0, 1], flags[1, 2], flags[2, 3] = Flag.CLIPPED, Flag.MOVED, Flag.FILLED
    return Radiance(
        image,
        np.abs(image) / 3 + 1,
        flags=flags,
        sensor=Sensor(gain=0.58, read_noise=6, black=750, white=65535, iso=100, other_isos={400: (2.3, 9)}),
        unit="DN/s",
        metadata={
            "frames": [{"file": "é 'a' <b>\n&.fits", "exposure": 1.0}],
            "parameters": {"denoise": None},
        },
    )
