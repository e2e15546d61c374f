"""What the camera's motion leaves: parallax, a rolling shutter, and things that drift."""

import numpy as np
import scipy

from .motion import Motion, transform
from .pyramid import Pyramid
from .register import level_pairs, near_clipping, outward

_SIDE, _SPACING = 20, 12
_FINEST_PIXELS = 1_600_000
_LEAST_GAIN = 0.7  # a patch follows its flow if the mismatch falls to this share
_LEAST_MATCH = 0.8
_LEAST_FLOW = 0.25  # pixels of a level


def with_local_flow(pyramids: list[Pyramid], matrices: list[np.ndarray], reference: int) -> list[Motion]:
    """Each frame's motion. A camera that stood still has no parallax, and its frames stay as they are."""
    motions = [Motion(matrix) for matrix in matrices]
    for side in outward(len(pyramids), reference):
        anchor = reference
        for frame in side:
            if not motions[frame].still:
                motions[frame] = _follow(pyramids[anchor], motions[anchor], pyramids[frame], matrices[frame])
            anchor = frame
    return motions


def _follow(anchor: Pyramid, anchor_motion: Motion, frame: Pyramid, matrix: np.ndarray) -> Motion:
    pairs, step = level_pairs(anchor, frame), matrix @ np.linalg.inv(anchor_motion.matrix)
    levels = [level for level, pair in enumerate(pairs) if pair.template.size <= _FINEST_PIXELS][::-1]
    bright, flow = near_clipping(anchor, pairs[0]), None
    for level in levels:
        to_frame, scale = anchor.to_frame(level), anchor.stride << level
        counts = np.array(pairs[level].template.shape) // _SPACING + 2
        nodes = np.moveaxis(np.indices(counts.tolist()), 0, -1) * float(_SPACING * scale)
        carried = _flow_at(anchor_motion.flow, nodes / anchor_motion.spacing)
        centres = transform(np.linalg.inv(to_frame), transform(anchor_motion.matrix, nodes) + carried)
        guesses = 2 * _flow_at(flow, nodes / (2 * _SPACING * scale))
        on_level, search = np.linalg.solve(to_frame, step @ to_frame), 4 if flow is None else 2
        tracks = pairs[level].track(on_level, centres.reshape(-1, 2), _SIDE, search, guesses.reshape(-1, 2))
        unexplained, before = 1 - tracks.match**2, 1 - np.maximum(tracks.match_unshifted, 0) ** 2
        better = (tracks.match > _LEAST_MATCH) & (unexplained < _LEAST_GAIN * before)
        better &= (np.hypot(*tracks.shifts.T) > _LEAST_FLOW) & (tracks.brightest <= bright)
        least, most = np.linalg.eigvalsh(tracks.precision).T
        better &= least > np.maximum(4, 0.15 * most)  # a straight edge would slide along itself
        followed = np.where(better[:, None], tracks.shifts, 0).reshape(nodes.shape)
        flow = scipy.ndimage.median_filter(followed, (3, 3, 1))
    if flow is None or not (total := carried + flow * scale).any():
        return Motion(matrix)
    return Motion(matrix, total.astype(np.float32), float(_SPACING * scale))


def _flow_at(flow: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    if flow is None:
        return np.zeros_like(places)
    coordinates = np.moveaxis(places, -1, 0)
    return np.stack(
        [
            scipy.ndimage.map_coordinates(flow[..., axis], coordinates, order=1, mode="nearest")
            for axis in range(2)
        ],
        -1,
    )
