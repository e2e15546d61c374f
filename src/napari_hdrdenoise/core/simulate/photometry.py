"""A grid of stars of known flux, and aperture photometry on it."""

import numpy as np

_CELL = 32


class StarGrid:
    """Gaussian stars of 15 to 30,000 units on a faint sky, each in a cell of its own and off its centre."""

    def __init__(self, *, fwhm: float, across: int, sky: float = 5.0, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        offsets = np.arange(_CELL) - _CELL // 2
        flux = np.exp(random.uniform(np.log(15), np.log(3e4), (across, across, 1, 1)))
        distances = offsets - random.uniform(-0.5, 0.5, (2, across, across, 1))
        down, right = np.exp(-4 * np.log(2) * (distances / fwhm) ** 2)
        stars = down[..., :, None] * right[..., None, :]
        stars *= flux / stars.sum(axis=(2, 3), keepdims=True)
        self.image = sky + stars.transpose(0, 2, 1, 3).reshape(across * _CELL, -1)
        radius = np.hypot(offsets[:, None], offsets)
        self._aperture, self._annulus = radius <= 1.5 * fwhm, (radius > 2.5 * fwhm) & (radius < _CELL / 2)

    def fluxes(self, image: np.ndarray) -> np.ndarray:
        """Each star's sum within 1.5 FWHM, less the sky around it."""
        cells = _cells(image)
        sky = cells[:, self._annulus].mean(axis=1)
        return cells[:, self._aperture].sum(axis=1) - self._aperture.sum() * sky

    def errors(self, sigma: np.ndarray) -> np.ndarray:
        """The standard deviations of `fluxes`, if the pixels' errors are independent."""
        variance, share = _cells(sigma) ** 2, self._aperture.sum() / self._annulus.sum()
        of_sky = variance[:, self._annulus].sum(axis=1)
        return np.sqrt(variance[:, self._aperture].sum(axis=1) + share**2 * of_sky)


def _cells(image: np.ndarray) -> np.ndarray:
    across = len(image) // _CELL
    cells = image.astype(float).reshape(across, _CELL, across, _CELL)
    return cells.transpose(0, 2, 1, 3).reshape(-1, _CELL, _CELL)
