"""The one noise model of a series' channel, so that none of its planes is filtered harder than the next."""

from dataclasses import replace

import numpy as np

from ...core.calibration_frames.pixel_noise import calm
from ...core.compute.lazy import Area
from ...core.denoise.planes import Noisy
from ...core.imaging.planes import planes_of
from ...core.noise.between_planes import CLEARLY, noise_between
from ...core.noise.single_image import NoiseCurve, measure_noise, sigma_of
from ...core.types.radiance import Radiance
from ...core.types.sensor import Sensor
from ..pixel_maps import PixelMaps
from .image import flags_after, known_sigma, noise_curves, unusable_in

Sample = list[tuple[Radiance, Area]]


class SharedNoise:
    """Measured on a sample of the channel's planes, unless they have a sigma. Each box is on the sensor.

    `neighbours` has one for each plane of the sample, or is empty.
    """

    def __init__(self, sample: Sample, neighbours: Sample, sensor: Sensor, maps: PixelMaps | None) -> None:
        self._sensor, self._maps = sensor, maps
        self.blind = known_sigma(sample[0][0]) is None
        self.curves: list[NoiseCurve] = []
        if self.blind:
            self.curves = self._measured(sample, neighbours)
            if maps and maps.excess is not None:  # again, now that noisy pixels can be calmed
                self.curves = self._measured(sample, neighbours)

    def _measured(self, sample: Sample, neighbours: Sample) -> list[NoiseCurve]:
        image, unusable = self._joined(sample)
        curves = noise_curves(image, unusable, self._sensor)
        if neighbours:
            other, gaps = self._joined(neighbours)
            if (noise := noise_between(image, other, gaps := gaps | unusable)) is not None:
                with np.errstate(invalid="ignore"):
                    parts = zip(*map(planes_of, ((image + other) / 2, gaps, noise)), strict=True)
                for at, (mean, holes, alone) in enumerate(parts):
                    cleaner, own = measure_noise(mean, holes, self._sensor, alone), curves[at]
                    if (
                        own.variances.sum()
                        > CLEARLY * np.interp(own.levels, cleaner.levels, cleaner.variances).sum()
                        > 0
                    ):
                        curves[at] = cleaner
        return curves

    def _joined(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """One image of all planes as recorded, and its unusable values."""
        images, unusable = [], []
        for plane, box in sample:
            image, blank, clipped = self._corrected(plane, box)
            images.append(self._as_recorded(image, box))
            unusable.append(blank | clipped)
        return np.concatenate(images), np.concatenate(unusable)

    def noisy(self, plane: Radiance, box: Area) -> Noisy:
        image, blank, clipped = self._corrected(plane, box)
        sigma = known_sigma(plane)
        return Noisy(image, self._sigma(image, box) if sigma is None else sigma, blank, clipped)

    def flags(self, plane: Radiance, noisy: Noisy, mended: np.ndarray, box: Area) -> np.ndarray | None:
        return flags_after(
            plane.flags, mended | self._maps.within(*box).bad if self._maps else mended, noisy.clipped
        )

    def with_sigma(self, clean: Radiance, box: Area) -> Radiance:
        """From the denoised values: a pixel that caught no photon has noise too."""
        if clean.sigma is not None:
            return clean
        sigma = self._sigma(clean.image, box)
        if self._maps and (excess := self._maps.excess_in(box)) is not None:
            sigma = np.sqrt(sigma**2 + excess)
        return replace(clean, sigma=sigma)

    def _corrected(self, plane: Radiance, box: Area) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Blank and clipped areas are constant only as stored."""
        blank, clipped = unusable_in(plane, self._sensor, blind=self.blind)
        if self._maps is None:
            return plane.image, blank, clipped
        image = self._maps.within(*box).apply(0, plane.image)
        if self._maps.excess is not None:
            excess = planes_of(self._maps.excess[box] * ~(blank | clipped))
            for values, extra, curve in zip(planes_of(image), excess, self.curves, strict=False):
                calm(values, extra, curve.variance)
        return np.where(blank & ~clipped, plane.image, image), blank | ~np.isfinite(image), clipped

    def _flat(self, box: Area) -> np.ndarray | None:
        return self._maps.within(*box).flat if self._maps else None

    def _as_recorded(self, image: np.ndarray, box: Area) -> np.ndarray:
        """The noise follows the light that a pixel caught, before the flat made up for its shade."""
        if self._maps is None or (flat := self._flat(box)) is None:
            return image
        black = np.float32(self._maps.sensor.black or 0)
        return (image - black) * flat + black

    def _sigma(self, image: np.ndarray, box: Area) -> np.ndarray:
        sigma = sigma_of(self._as_recorded(image, box), self.curves)
        return sigma if (flat := self._flat(box)) is None else np.nan_to_num(sigma / flat)
