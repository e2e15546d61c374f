"""Denoising across neighbouring planes, beside plane by plane, the best blur and BM4D."""

from collections.abc import Callable
from itertools import product

import bm4d
import numpy as np
from scipy import ndimage

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import fluorescence

from .harness import enlarged, seconds, table

PEAK, READ_NOISE = 10, 1.3  # photons, and electrons


def cells(shape: tuple[int, int]) -> np.ndarray:
    scene = np.sqrt(fluorescence())  # a bracket's scene has more range than one exposure holds
    return enlarged(PEAK * scene / np.percentile(scene, 99.9), shape)


def drifting(count: int, side: int, step: float) -> np.ndarray:
    scene = cells((side + 160, side + 160))
    return np.stack(
        [ndimage.shift(scene, -step * t, order=1)[90 : 90 + side, 90 : 90 + side] for t in range(count)]
    )


def recorded(photons: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.float32(rng.poisson(photons) + rng.normal(0, READ_NOISE, photons.shape))


def ours(noisy: np.ndarray, **options: str) -> np.ndarray:
    """With measuring the noise, and reading every plane."""
    clean = hdr.denoise(hdr.Series(noisy, "TYX"), **options).data
    return np.stack([np.asarray(plane) for plane in clean])


def peer(noisy: np.ndarray) -> np.ndarray:
    """Given the true noise, behind the generalised Anscombe transform and its asymptotic inverse."""
    stable = 2 * np.sqrt(np.maximum(noisy + 3 / 8 + READ_NOISE**2, 0))
    clean = 100 * bm4d.bm4d(stable / 100 + 0.5, 0.01) - 50  # raised, or it would shrink the mean
    return clean**2 / 4 - 1 / 8 - READ_NOISE**2


def quality() -> None:
    wide = cells((384, 384))
    scenes = {
        "still": drifting(16, 96, 0),
        "drifting 1.5 pixels a frame": drifting(16, 96, 1.5),
        "unrelated planes": wide.reshape(4, 96, 4, 96).swapaxes(1, 2).reshape(16, 96, 96),
    }
    rows = []
    for name, truth in scenes.items():
        noisy = recorded(truth)

        def psnr(image: np.ndarray, truth: np.ndarray = truth) -> float:
            return float(10 * np.log10(PEAK**2 / np.mean((image - truth) ** 2)))

        widths = product((0, 0.7, 1.4, 3, 8), (0.5, 0.7, 1, 1.5, 2.2))
        blur = max(psnr(ndimage.gaussian_filter(noisy, (along, across, across))) for along, across in widths)
        results = ours(noisy, along="none"), ours(noisy), ours(noisy, level="best"), peer(noisy)
        rows.append((name, *(f"{figure:.1f}" for figure in (psnr(noisy), blur, *map(psnr, results)))))
    names = ("scene", "noisy", "best blur", "plane by plane", "fast", "best", "bm4d")
    table("PSNR of a time lapse, dB", names, rows)


def flashes() -> None:
    """Spots 3.5 pixels wide that show for one frame, in a still scene: the hardest case."""
    spots, rows = np.zeros((16, 256, 256)), []
    spots[7, 16::32, 16::32] = 1
    spots = ndimage.gaussian_filter(spots, (0, 1.5, 1.5))
    scene, near = drifting(16, 256, 0), spots > 0.02 * spots.max()
    for photons in (25, 50, 100, 200):
        noisy = recorded(scene + photons * spots)
        kept = ((ours(noisy, along=along) - scene)[near].sum() for along in ("none", "t"))
        rows.append((photons, *(f"{100 * light / (noisy - scene)[near].sum():.0f}" for light in kept)))
    table("Light that a flash keeps in its frame, percent", ("photons", "plane by plane", "along t"), rows)


def speed() -> None:
    noisy = recorded(drifting(64, 512, 0.5))
    crop = noisy[:32, :128, :128]
    works: dict[str, tuple[Callable[[], object], int, int]] = {
        "fast": (lambda: ours(noisy), noisy.size, 2),
        "best": (lambda: ours(noisy, level="best"), noisy.size, 1),
        "fast, plane by plane": (lambda: ours(noisy, along="none"), noisy.size, 2),
        "fast (on 32 x 128 x 128)": (lambda: ours(crop), crop.size, 3),
        "bm4d (on 32 x 128 x 128)": (lambda: peer(crop), crop.size, 1),
    }
    times = {name: seconds(work, repeats) / size * 1e6 for name, (work, size, repeats) in works.items()}
    slowest = times["bm4d (on 32 x 128 x 128)"]
    rows = [(name, f"{time:.2f}", f"{slowest / time:.0f}") for name, time in times.items()]
    table("64 planes of 512 x 512", ("denoiser", "s/MP", "bm4d over it"), rows)


def main() -> None:
    quality()
    flashes()
    speed()
