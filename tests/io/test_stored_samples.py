"""Files that version 1 of each format wrote stay readable. Do not change the samples or these values."""

from pathlib import Path

import numpy as np
import pytest

import napari_hdrdenoise as hdr
from napari_hdrdenoise.pipeline.settings import read_settings

SAMPLES = Path(__file__).with_name("samples")
SENSOR = hdr.Sensor(gain=0.58, read_noise=6, black=750, white=65535)
VALUES = np.arange(24, dtype=np.float32).reshape(2, 3, 4) / 7 - 1
SERIES = hdr.Series(
    VALUES,
    "CYX",
    channels=("DAPI", "é <GFP>"),
    scale={"y": 0.5, "x": 0.25},
    sigma=np.abs(VALUES) + 1,
    flags=(VALUES > 1).astype(np.uint8),
    unit="DN/s",
    sensors=(SENSOR, SENSOR),
    metadata={"parameters": {"denoise": "none"}},
)
SETTINGS = {"denoise": "best", "strength": 0.5, "method": "cluster", "cluster_size": 3, "sensor": SENSOR}


@pytest.mark.parametrize("name", ["version1.ome.tif", "version1.ome.zarr"])
def test_a_series_opens_whole(name):
    series = hdr.read_series(SAMPLES / name)
    for part in ("data", "sigma", "flags"):
        np.testing.assert_array_equal(getattr(series, part), getattr(SERIES, part))
    for part in ("axes", "channels", "scale", "unit", "sensors"):
        assert getattr(series, part) == getattr(SERIES, part)
    assert series.metadata["parameters"] == SERIES.metadata["parameters"]


def test_settings_open_whole():
    assert read_settings(SAMPLES / "version1-settings.json").items() >= SETTINGS.items()
