"""The simplest camera motion that explains the tracked patches, whatever else moved."""

import numpy as np

from .motion import transform, translation
from .track import Tracks

_CAUCHY = 6.0  # in squared standard deviations
_COST_OF_A_PARAMETER = 9.0
_GUESSES = 150
_SHARP, _FEWEST_SHARP = (
    0.2,
    12,
)  # pixels within which a track is known, and must agree; and how many such decide

# Each model's parameters, as columns over the eight of a small homography.
_EYE = np.eye(8)
_SHIFT = _EYE[:, [2, 5]]
_SIMILARITY = np.column_stack([_SHIFT, _EYE[0] + _EYE[4], _EYE[1] - _EYE[3]])
MODELS = (_EYE[:, :0], _SHIFT, _SIMILARITY, _EYE)


class Evidence:
    """Tracks around a present estimate of the motion, of which the rest is small enough to be linear."""

    def __init__(self, tracks: Tracks, shape: tuple[int, ...], least_error: np.ndarray) -> None:
        kept = np.trace(tracks.precision, axis1=1, axis2=2) > 0
        self._size = max(shape) / 2
        centre_y, centre_x = (np.array(shape) - 1) / 2
        self._to_unit = np.array([[1, 0, -centre_y], [0, 1, -centre_x], [0, 0, self._size]]) / self._size
        y, x = ((tracks.centres[kept] - (np.array(shape) - 1) / 2) / self._size).T
        zero, one = np.zeros_like(y), np.ones_like(y)
        design = [
            [y, x, one, zero, zero, zero, -y * y, -y * x],
            [zero, zero, zero, y, x, one, -x * y, -x * x],
        ]
        self.design = np.transpose(design, (2, 0, 1))
        self.centres, self.shifts = tracks.centres[kept], tracks.shifts[kept]
        precision = tracks.precision[kept]
        least = least_error[kept, None, None]
        self.precision = np.linalg.solve(np.eye(2) + least**2 * precision, precision)

    def __len__(self) -> int:
        return len(self.shifts)

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        step = np.eye(3) + np.append(parameters, 0).reshape(3, 3) / self._size
        return np.linalg.solve(self._to_unit, step @ self._to_unit)

    def distances(self, predicted: np.ndarray) -> np.ndarray:
        """Squared standard deviations between the tracks and (..., P, 2) shifts."""
        y, x = np.moveaxis(self.shifts - predicted, -1, 0)
        (yy, yx), (_, xx) = np.moveaxis(self.precision, 0, -1)
        return y * y * yy + 2 * y * x * yx + x * x * xx

    def cost(self, predicted: np.ndarray) -> np.ndarray:
        return _CAUCHY * np.log1p(np.abs(self.distances(predicted)) / _CAUCHY).sum(axis=-1)

    def consensus(self) -> np.ndarray:
        """The similarity through two tracks that most others agree with; no motion wins a tie."""
        pairs = np.random.default_rng(0).integers(0, len(self), (_GUESSES, 2))
        design = (self.design @ _SIMILARITY)[pairs].reshape(-1, 4, 4)
        normal = design.transpose(0, 2, 1) @ design + 1e-3 * np.eye(4)
        pulls = design.transpose(0, 2, 1) @ self.shifts[pairs].reshape(-1, 4, 1)
        guesses = np.linalg.solve(normal, pulls)[..., 0]
        guesses = np.vstack([np.zeros(8), guesses @ _SIMILARITY.T])
        costs = np.minimum(self.distances(np.einsum("pij,gj->gpi", self.design, guesses)), 2 * _CAUCHY).sum(
            axis=1
        )
        return guesses[np.argmin(costs)]

    def refine(self, model: np.ndarray, start: np.ndarray, rounds: int = 6) -> np.ndarray:
        """The eight parameters, by reweighted least squares within a model."""
        design, parameters = self.design @ model, start
        weighted = self.precision @ design
        for _ in range(rounds):
            weight = (1 + np.abs(self.distances(self.design @ parameters)) / _CAUCHY)[:, None, None] ** -1.5
            pulls = (weight * weighted).reshape(2 * len(self), model.shape[1]).T
            normal = pulls @ design.reshape(2 * len(self), -1) + 1e-2 * np.eye(model.shape[1])
            parameters = model @ np.linalg.solve(normal, pulls @ self.shifts.ravel())
        return parameters

    def better_shift(self, matrix: np.ndarray) -> np.ndarray | None:
        """A plain shift, if clearly more of the sharpest tracks follow it than follow `matrix`.

        Drifting clouds can fill most of a frame and draw the fit to them, while the ground stands still.
        """
        sharp = np.linalg.eigvalsh(self.precision)[:, 0] > _SHARP**-2
        if sharp.sum() < _FEWEST_SHARP:
            return None
        shifts, fitted = self.shifts[sharp], (transform(matrix, self.centres) - self.centres)[sharp]
        alike = np.linalg.norm(shifts[:, None] - shifts, axis=2) < _SHARP
        most = alike[alike.sum(axis=1).argmax()]
        following = np.count_nonzero(np.linalg.norm(shifts - fitted, axis=1) < _SHARP)
        return (
            translation(shifts[most].mean(axis=0)) if most.sum() > 1.3 * following + _FEWEST_SHARP else None
        )

    def simplest(self, start: np.ndarray, least: int) -> tuple[np.ndarray, int]:
        """The fit and the index of the model, from `least` on, that best repays its parameters."""
        fits = [self.refine(model, start) for model in MODELS[least:]]
        costs = [
            self.cost(self.design @ fit) + (_COST_OF_A_PARAMETER + 0.01 * len(self)) * model.shape[1]
            for fit, model in zip(fits, MODELS[least:], strict=True)
        ]
        best = int(np.argmin(costs))
        return fits[best], least + best
