"""Denoising across neighbouring planes, in depth or in time.

A window of planes is steadied, and turned into its DCT along the stack. What stays the same gathers in the
first components, and noise does not. Each component is then filtered as one colour of an image would be. What
moves or flashes stands out in the later components, and so is kept.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...imaging.planes import planes_of
from ...noise.between_planes import noise_between
from ...noise.spectrum import Spectra
from .. import TILE
from ..plan import Plan, make_plan
from ..planes import Noisy, check_planes, filter_planes, planes_in
from ..smoothing import Smoothing
from ..tile import MULTIPLE
from .depth import Run
from .drift import steadied
from .windows import cosines, still_and_passing

DEEPEST = 16  # planes in a window, along one axis
_MOST_PLANES = 32  # and along all


@dataclass(frozen=True, eq=False)
class WindowPlan:
    """What all windows of one channel share."""

    depths: tuple[int, ...]  # planes along each axis
    plan: Plan
    smoothings: list[Smoothing]


def plan_planes(sample: list[Noisy], neighbours: list[Noisy], spectra: Spectra, *, stated: bool) -> Plan:
    """The plan for one plane. `neighbours` has one for each plane of the sample, or is empty."""
    one, noise = _joined(sample), None
    if neighbours:
        other = _joined(neighbours)
        unusable = one.blank | one.clipped | other.blank | other.clipped
        if (alone := noise_between(one.image, other.image, unusable)) is not None:
            sigma = np.hypot(one.sigma, other.sigma) * np.float32(0.5**0.5)
            noise = planes_of(
                np.divide(alone, sigma, out=np.full_like(alone, np.nan), where=~unusable & (sigma > 0))
            )
    planes = planes_in([one])
    return make_plan(planes.values, planes.sigmas, planes.fixed, spectra, noise, stated=stated)


def _joined(images: list[Noisy]) -> Noisy:
    return Noisy(*map(np.concatenate, zip(*images, strict=True)))


def choose_depths(runs: list[list[Noisy]], plan: Plan, *, mend: bool) -> tuple[int, ...]:
    """From a run of planes along each axis, whose length is a power of two, and the plan for one plane."""
    depths = [Run(planes_in(steadied(run, (len(run),))[0]), plan, mend=mend).best_depth() for run in runs]
    while math.prod(depths) > _MOST_PLANES:
        depths[int(np.argmax(depths))] //= 2
    return tuple(depths)


def plan_windows(sample: list[Noisy], depths: tuple[int, ...], plan: Plan, *, mend: bool) -> WindowPlan:
    """From the planes of one window, and the plan for one plane."""
    planes, rotation = planes_in(steadied(sample, depths)[0]), cosines(depths)
    if len(sample) > 1:
        levels = Run(planes, plan, mend=mend).noise_levels(rotation)[:, None, None]
        plan = Plan(
            plan.curve.repeated(len(sample)),
            np.kron(rotation, plan.rotation),
            [np.kron(levels, spectra) for spectra in plan.spectra],
            np.kron(still_and_passing(rotation), np.eye(len(plan.rotation), dtype=np.float32)),
            len(plan.rotation),
        )
    return WindowPlan(depths, plan, check_planes(planes, plan, mend=mend))


def denoise_window(
    images: list[Noisy], plan: WindowPlan, *, best: bool, strength: float, mend: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each plane denoised, and the values in it that were hot or noisy pixels."""
    images, boxes = steadied(images, plan.depths)
    shape = images[0].image.shape
    clean, mended = ([np.empty(shape, kind) for _ in images] for kind in (np.float32, bool))
    results, defects = ([plane for image in part for plane in planes_of(image)] for part in (clean, mended))
    # Even tiles, and at least two of them: a camera's 512 pixels would leave a sliver.
    pieces = max(math.ceil(max(shape[:2]) / TILE), 2)
    side = max(math.ceil(max(shape[:2]) / pieces / MULTIPLE) * MULTIPLE, TILE // 2)
    how = {"best": best, "mend": mend}
    filter_planes(
        planes_in(images), plan.plan, plan.smoothings, results, defects, strength=strength, side=side, **how
    )
    return [(image[box], mask[box]) for image, mask, box in zip(clean, mended, boxes, strict=True)]
