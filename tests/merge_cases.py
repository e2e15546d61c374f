"""Frames and models that go straight to the merge kernels."""

import numpy as np
from scenes import encoded_frames, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.noise.model import frame_model

STOPS = 2.0 ** np.arange(5)
CURVE = srgb.decode(np.linspace(0, 1, 1021))
ENCODED = hdr.Sensor(gain=0.03, read_noise=0.13, black=0, white=255, response=CURVE, code_noise=0.3)


def model_of(frames, times, sensor):
    full = sensor.white - sensor.black
    return frame_model(hdr.Bracket(frames), sensor, np.array(times, float), full)


def srgb_case(dtype=np.uint8):
    """Its shortest frame is nowhere clipped or black."""
    truth = 0.004 + scene((24, 531), colour=True)
    frames = encoded_frames(truth, STOPS, lambda light: srgb.encode(light.clip(0, 1))).astype(dtype)
    return frames, model_of(frames, STOPS, ENCODED), STOPS.reshape(-1, 1, 1, 1)
