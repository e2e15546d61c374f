"""The camera's motion between frames, from coarse to fine.

Neighbouring exposures share the most detail, so each frame is matched to its neighbour on the way to the
reference.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..compute.parallel import checkpoint
from ..imaging.filters import blur, box_taps
from .fit import Evidence
from .motion import corners, transform, translation
from .pyramid import Pyramid, common_tones
from .track import Pair, Tracks

_STILL = 0.15  # pixels: a frame that moved less loses more by resampling than it gains
_LEAST_ERROR, _CLIPPED_ERROR = 0.06, 0.2  # pixels by which a patch errs, however clean it is
_LEAST_TRACKS = 6
_MOST_PATCHES = 500
SMALLEST_SIDE = 48


def outward(count: int, reference: int) -> Iterator[range]:
    """The shorter frames and the longer ones, each from the reference on."""
    yield range(reference - 1, -1, -1)
    yield range(reference + 1, count)


def register(pyramids: list[Pyramid], reference: int) -> list[np.ndarray | None]:
    """The matrix from the reference's points to each sorted frame's; None if it shows another scene."""
    matrices: list[np.ndarray | None] = [np.eye(3) for _ in pyramids]
    for side in outward(len(pyramids), reference):
        anchor, to_anchor = reference, np.eye(3)
        for frame in side:
            checkpoint(abs(frame - reference) / len(pyramids))
            step = match_frames(pyramids[anchor], pyramids[frame], longer_first=anchor > frame)
            matrices[frame] = None if step is None else step @ to_anchor
            # Repeats share one anchor, or their errors would add up.
            if step is not None and not _alike(pyramids[anchor], pyramids[frame]):
                anchor, to_anchor = frame, step @ to_anchor
    return matrices


def _alike(first: Pyramid, second: Pyramid) -> bool:
    return bool(np.abs(first.quantiles - second.quantiles)[:-8].max() < 0.1 * np.ptp(first.quantiles[:-8]))


def level_pairs(template: Pyramid, other: Pyramid) -> list[Pair]:
    first, second = common_tones(template, other)
    return [Pair(a, first, b, second) for a, b in zip(template.levels, other.levels, strict=True)]


def near_clipping(template: Pyramid, pair: Pair) -> float:
    """The tone from which a colour may have clipped, which displaces the edges there."""
    return float(pair.template_tone(0.6 * template.quantiles[-1:])[0]) if template.clipped > 1e-4 else np.inf


def match_frames(anchor: Pyramid, frame: Pyramid, *, longer_first: bool) -> np.ndarray | None:
    """The matrix from the anchor's points to the frame's. Frames with nothing to go by count as still."""
    if not longer_first:  # the cleaner frame makes the better template
        matrix = match_frames(frame, anchor, longer_first=True)
        return None if matrix is None else np.linalg.inv(matrix)
    pairs, coarsest = level_pairs(anchor, frame), len(anchor.levels) - 1
    shape = pairs[-1].template.shape
    pair = pairs[-1]
    details = _detail(pair.template_tone(pair.template)), _detail(pair.other_tone(pair.other))
    matrix = translation(_best_shift(*details))

    bright = near_clipping(anchor, pairs[0])
    finest, model = None, int(matrix[:2, 2].any())
    finer = [(level, 0) for level in reversed(range(coarsest))]
    for level, search in [(coarsest, 4), (coarsest, 1), *finer]:
        if search == 0:
            change = np.linalg.solve(anchor.to_frame(level), anchor.to_frame(level + 1))
            matrix = change @ matrix @ np.linalg.inv(change)
        pair, side = pairs[level], 16 if search else 24
        tracks = pair.track(matrix, _textured(details[0], pair.template.shape, side), side, search)
        errors = np.where(tracks.brightest > bright, _CLIPPED_ERROR, _LEAST_ERROR) + 0.25 * (search > 1)
        evidence = Evidence(tracks, pair.template.shape, errors)
        if len(evidence) >= _LEAST_TRACKS:
            finest = evidence, matrix, level, _typical_match(tracks)
            # What a coarser level has shown to be needed, the finer ones go on refining.
            parameters, model = evidence.simplest(evidence.consensus(), model)
            matrix = matrix @ evidence.matrix(parameters)

    to_frame = anchor.to_frame(0)
    matrix = to_frame @ matrix @ np.linalg.inv(to_frame)
    on_coarsest = np.linalg.solve(anchor.to_frame(coarsest), matrix @ anchor.to_frame(coarsest))
    if _unrelated(*details, on_coarsest, 1 if coarsest else 2):
        return None
    if finest is None:
        return np.eye(3)

    # Still, unless the last tracks clearly prefer the motion, and it is worth resampling for.
    evidence, before, level, match = finest
    pair, to_frame = pairs[level], anchor.to_frame(level)
    unmoved = pair.track(np.eye(3), _textured(details[0], pair.template.shape, 24), 24)
    errors = np.where(unmoved.brightest > bright, _CLIPPED_ERROR, _LEAST_ERROR)
    if len(from_rest := Evidence(unmoved, pair.template.shape, errors)) >= _LEAST_TRACKS:
        if (nudge := from_rest.better_shift(np.linalg.solve(to_frame, matrix @ to_frame))) is not None:
            matrix, evidence, before = to_frame @ nudge @ np.linalg.inv(to_frame), from_rest, np.eye(3)
        elif (
            _typical_match(unmoved) >= match - 0.01
        ):  # along a ramp or an edge, any shift fits as well as none
            evidence, before = from_rest, np.eye(3)
    costs = [
        evidence.cost(transform(np.linalg.solve(before, candidate), evidence.centres) - evidence.centres)
        for candidate in (np.eye(3), np.linalg.solve(to_frame, matrix @ to_frame))
    ]
    ends = transform(anchor.to_frame(coarsest), 0.8 * corners(shape) + 0.1 * np.array(shape))
    moved = np.abs(transform(matrix, ends) - ends).max() > _STILL
    return matrix / matrix[2, 2] if moved and costs[0] > 1.15 * costs[1] + 40 else np.eye(3)


def _typical_match(tracks: Tracks) -> float:
    matches = tracks.match[tracks.match != 0]  # of the patches that both frames hold
    return float(matches.mean()) if matches.size else 0.0


def _detail(image: np.ndarray) -> np.ndarray:
    image = np.nan_to_num(image, nan=float(np.nan_to_num(image).mean()))
    return image - blur(image, box_taps(4))


def _best_shift(template: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The whole-pixel shift of greatest correlation, or none unless that is clearly greater."""
    size = [fft.next_fast_len(side * 3 // 2, real=True) for side in template.shape]
    # With their contrast evened out, one bright thing that moves does not outvote the scene.
    energies = [blur(image * image, box_taps(6)) for image in (template, other)]
    first, second = (
        fft.rfft2(image / np.sqrt(energy + energy.mean() * 0.2 + 1e-20), size)
        for image, energy in zip((template, other), energies, strict=True)
    )
    scores = fft.irfft2(first.conj() * second, size)
    peak, half = np.unravel_index(scores.argmax(), size), np.array(size) // 2
    shift = (peak + half) % size - half
    return shift if scores.max() > max(1.1 * scores[0, 0], 6 * scores.std()) else np.zeros(2)


def _textured(detail: np.ndarray, shape: tuple[int, ...], side: int) -> np.ndarray:
    """Centres of patches all over a level: where there are too many, the most detailed of each region."""
    spacing = side * 2 // 3 if shape[0] * shape[1] < _MOST_PATCHES * side**2 / 2 else side
    axes = [np.arange(side / 2 + 2, length - side / 2 - 1, spacing) for length in shape]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    if len(centres) <= _MOST_PATCHES:
        return centres
    y, x = (centres * detail.shape / shape).astype(int).T
    region = (centres // np.sqrt(shape[0] * shape[1] / _MOST_PATCHES)).astype(int) @ [_MOST_PATCHES, 1]
    order = np.lexsort((-np.abs(detail[y, x]), region))
    return centres[order[np.unique(region[order], return_index=True)[1]]]


def _unrelated(template: np.ndarray, other: np.ndarray, matrix: np.ndarray, grain: int) -> bool:
    """Whether both show a scene, coarser than the noise's `grain`, that the matrix does not match up."""
    alike = (_cosine(a[grain:], a[:-grain]) + _cosine(a[:, grain:], a[:, :-grain]) for a in (template, other))
    scene = min(alike) / 2
    points = transform(matrix, np.moveaxis(np.indices(template.shape), 0, -1))
    points = np.rint(np.clip(points, -1, 1e6)).astype(int)
    inside = ((points >= 0) & (points < template.shape)).all(axis=-1)
    if inside.mean() < 0.2:
        return scene > 0.4
    return scene > 0.4 and _cosine(template[inside], other[tuple(points[inside].T)]) < 0.2 * scene


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float((first * second).sum() / (np.sqrt((first**2).sum() * (second**2).sum()) + 1e-12))
