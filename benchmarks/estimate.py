"""`estimate_sigma` on merges of the simulated scenes, against the sigma that the sensor's values give."""

import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, fluorescence, night_scene, star_field

from .harness import table

SENSOR = hdr.Sensor(gain=3.0, read_noise=7.0, black=200, white=4095)
TIMES = (1, 6, 36)


def row(name, scene):
    full = SENSOR.white - SENSOR.black
    truth = full * np.minimum(scene / np.percentile(scene, 99.9), 0.9)
    bracket = hdr.Bracket(expose(truth, TIMES, SENSOR), TIMES, linear=True)
    image = hdr.merge(bracket, denoise="none", align="none", sensor=SENSOR).image
    precision = sum(
        (truth * t < full) * t**2 / (SENSOR.gain * truth * t + SENSOR.read_noise**2) for t in TIMES
    )
    ratio = hdr.estimate_sigma(image) * np.sqrt(precision)
    return name, f"{np.mean(np.abs(ratio - 1) < 0.25):.0%}", f"{np.median(ratio):.2f}"


def main() -> None:
    scenes = {"star field": star_field(), "fluorescence": fluorescence(), "night, RGB": night_scene()}
    rows = (row(*each) for each in scenes.items())
    table("Estimated over true sigma", ("scene", "values within 25%", "median"), rows)
