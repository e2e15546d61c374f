"""Small scenes of known radiance, and brackets of them."""

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.source import Camera, Shot, Source

SENSOR = hdr.Sensor(gain=2.0, read_noise=5.0, black=200, white=4095)
FULL = SENSOR.white - SENSOR.black
TIMES = (1.0, 4.0, 16.0)
RGGB = np.array([[0, 1], [1, 2]])
X_TRANS = np.array(
    [[int(site) for site in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)
BALANCE = np.array([2.0, 1.0, 1.4])


def smooth_noise(shape, width, seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field / field.std()


def scene(shape=(256, 256), seed=0, colour=False):
    """Three decades of light, with edges and texture. The shortest exposure clips at 1."""
    ramp = np.linspace(-6.5, -1.2, shape[1]) + 0.4 * smooth_noise(shape, 12, seed)
    edges = 0.6 * gaussian_filter(1.0 * (smooth_noise(shape, 7, seed + 1) > 0.4), 0.7)
    grey = np.exp(np.minimum(ramp + edges + 0.08 * smooth_noise(shape, 1.5, seed + 2), -0.5))
    if not colour:
        return grey
    return grey[..., None] * np.exp(
        0.12 * np.stack([smooth_noise(shape, 14, seed + k) for k in (3, 4, 5)], -1)
    )


def stated(frames, seconds, *, mosaic=None, linear=True, camera=None, **shot):
    """A bracket whose exposures are metadata, as a file's would be."""
    shots = tuple(Shot(seconds=time, **shot) for time in seconds)
    return hdr.Bracket(frames, mosaic=mosaic, linear=linear, source=Source(shots=shots, camera=camera))


def linear_bracket(truth, times=TIMES, seed=0, sensor=SENSOR):
    """Merges to ``truth * FULL`` DN/s."""
    return stated(expose(truth * FULL, times, sensor, seed=seed), times)


def raw_bracket(truth, mosaic=RGGB, times=TIMES, seed=0, sensor=SENSOR, orientation=1):
    """Merges to `truth`."""
    frames = expose(truth / BALANCE * FULL, times, sensor, seed=seed, mosaic=mosaic)
    camera = Camera(BALANCE, np.eye(3), orientation)
    return stated(
        frames, times, mosaic=mosaic, camera=camera, black=np.full((1, 1), sensor.black), white=4095
    )


def film_curve(light):
    """A contrasty curve with a toe and a shoulder."""
    value = srgb.encode(np.clip(light, 0, 1))
    return value - 0.06 * np.sin(2 * np.pi * value)


def encoded_frames(truth, times=TIMES, curve=film_curve, seed=0):
    sensor = hdr.Sensor(gain=2.0, read_noise=8.0, black=1000, white=17000)
    light = (expose(truth * 16000, times, sensor, seed=seed) - 1000.0) / 16000
    return np.rint(255 * curve(light)).astype(np.uint8)


def psnr(image, truth):
    """In dB, on a log scale that counts shadows as much as highlights."""
    error = np.log1p(5000 * np.clip(image, 0, 1)) - np.log1p(5000 * np.clip(truth, 0, 1))
    return -10 * np.log10(np.mean(error**2) / np.log1p(5000) ** 2)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def decile_bias(image, truth):
    """The worst relative error of the mean in a tenth of the pixels, by brightness."""
    parts = np.array_split(np.argsort(truth, axis=None), 10)
    return max(abs(image.ravel()[part].mean() / truth.ravel()[part].mean() - 1) for part in parts)


def exposures_of(radiance):
    return [frame["exposure"] for frame in radiance.metadata["frames"]]


def plain_merge(bracket, **options):
    return hdr.merge(bracket, denoise="none", **options)
