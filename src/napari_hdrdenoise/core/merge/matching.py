"""What brings each frame into line with the others, beyond the calibration that all frames share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compute.jit import kernel
from ..imaging.resample import resize

_F = np.float32
TONE_LEVELS = np.linspace(0, 1, 1024) ** 2  # signals, closer together in the shadows


@dataclass(frozen=True, eq=False)
class Matching:
    """A frame's signal is ``black + lighting * tone * exposure * radiance``, up to its ceiling."""

    blacks: np.ndarray  # (N, colours) signals
    ceilings: np.ndarray  # (N, colours) signals, infinite where the frame clips as calibrated
    lighting: np.ndarray  # (N, colours, rows, columns) gains, on a coarse grid over the frame
    tones: np.ndarray  # (N, colours, levels) gains, at each of `TONE_LEVELS`
    colours: np.ndarray  # (period, samples): the colour of each stored value of a row
    shape: tuple[int, int]

    @cached_property
    def changed(self) -> list[int]:
        """The frames that are not used just as calibrated."""
        parts = self.blacks != 0, self.ceilings < np.inf, self.lighting != 1, self.tones != 1
        return [frame for frame in range(len(self.blacks)) if any(part[frame].any() for part in parts)]

    def gain(self, signal: np.ndarray, frame: int, colour: int) -> np.ndarray:
        """For a plane of one colour's signals above black, of any size, that covers the frame."""
        return (
            resize(self.lighting[frame, colour], signal.shape) * self.tones[frame, colour, tone_index(signal)]
        )

    def apply(self, signal: np.ndarray, gain: np.ndarray, frame: int, top: int) -> None:
        """Take the black off (rows, samples) signals, raise the ceiling to white, and fill `gain`."""
        levels = self.blacks[frame], self.ceilings[frame], self.tones[frame]
        _match_rows(signal, gain, top, self.shape[0], self.colours, self._lines[frame], *levels)

    @cached_property
    def _lines(self) -> dict[int, np.ndarray]:
        """Each frame's lighting at every sample of the grid's rows: (period, rows, samples)."""
        samples = self.colours.shape[1]
        columns, lines = np.arange(samples) * self.shape[1] // samples, {}
        for frame in self.changed:
            wide = np.array([resize(grid, (len(grid), self.shape[1])) for grid in self.lighting[frame]])
            lines[frame] = np.ascontiguousarray(wide[self.colours, :, columns].swapaxes(1, 2))
        return lines


def tone_index(signal: np.ndarray) -> np.ndarray:
    return (np.sqrt(np.fmin(np.fmax(signal, 0), 1)) * (len(TONE_LEVELS) - 1) + 0.5).astype(np.uint16)


@kernel
def _match_rows(
    signal: np.ndarray,
    gain: np.ndarray,
    top: int,
    height: int,
    colours: np.ndarray,
    lines: np.ndarray,
    blacks: np.ndarray,
    ceilings: np.ndarray,
    tones: np.ndarray,
) -> None:
    nodes, last = lines.shape[1], _F(tones.shape[1] - 1)
    for y in range(len(signal)):
        place = min(max((top + y + 0.5) * nodes / height - 0.5, 0), nodes - 1.001)
        phase, down = (top + y) % len(colours), _F(place % 1)
        row, out, above, below = signal[y], gain[y], lines[phase, int(place)], lines[phase, int(place) + 1]
        for x in range(len(row)):
            c = colours[phase, x]
            value = _F(1) if ceilings[c] <= row[x] < np.inf else row[x] - blacks[c]
            level = np.sqrt(min(value, _F(1))) if value > 0 else _F(0)
            row[x], out[x] = (
                value,
                (above[x] + down * (below[x] - above[x])) * tones[c, np.uint32(level * last + _F(0.5))],
            )
