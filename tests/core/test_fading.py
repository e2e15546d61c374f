import numpy as np
import pytest
from scenes import smooth_noise
from scipy.ndimage import shift

import napari_hdrdenoise as hdr

TIMES = (1, 4, 16)
LIGHT = 2 + 30 * smooth_noise((256, 256), 4, 0).clip(0)


def warnings_of(left, right=(1, 1, 1), drift=0):
    random, frames = np.random.default_rng(0), []
    for at, (time, *shares) in enumerate(zip(TIMES, left, right, strict=True)):
        light = shift(LIGHT * time * np.repeat(shares, 128), at * drift, order=1, mode="mirror")
        frames.append(random.normal(100 + 2 * random.poisson(light), 3).clip(0, 4095))
    result = hdr.merge(hdr.Bracket(np.uint16(frames), TIMES), method="likelihood", denoise="none")
    return [warning for warning in result.metadata["warnings"] if "bleaching" in warning]


def test_bleaching_in_half_the_field_is_reported_with_its_size():
    (warning,) = warnings_of((1, 0.9, 0.75))
    assert float(warning.split("%")[0].split()[-1]) == pytest.approx(25, abs=4)


@pytest.mark.parametrize(("shares", "drift"), [((1, 1, 1), 0), ((1, 1, 1), 1.4), ((1, 0.9, 0.75), 0)])
def test_even_bleaching_and_drift_are_not(shares, drift):
    assert not warnings_of(shares, shares, drift)
