"""Files to one `Bracket`."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ...core.compute.parallel import run, stage
from ...core.errors import InputError
from ...core.types.bracket import Bracket, exposure_order, is_lazy, stated_exposures, take
from ...core.types.frame_source import LazyFrames
from ...core.types.source import Shot, Source, upright
from ..guard import Unreadable, reading, require_room, shown
from ..record import Decoded, Record, StrPath
from .calibration_frames import Paths, sort_out
from .deep import is_deep, open_lazily
from .folders import as_paths, gather, listed
from .sidecar import with_sidecar
from .typed import parse_exposure, parse_exposures

_COLOURS = {2: "grey", 3: "RGB"}
_DEPTHS = {"uint8": "8-bit", "uint16": "16-bit", "float32": "floating-point or signed"}
# The colours of one picture differ in contrast by less than this; the ends of a bracket by more.
_BRACKET_CONTRAST = 3.5


def read_bracket(
    paths: StrPath | Iterable[StrPath],
    *,
    exposures: str | Iterable[float | str] | None = None,
    linear: bool | None = None,
    bias: Paths = None,
    dark: Paths = None,
    flat: Paths = None,
    lazy: bool = False,
) -> Bracket:
    """Open files as one bracket, with its frames from the shortest exposure to the longest.

    Parameters
    ----------
    paths
        A folder, a file with several frames, or several files: camera RAW, JPEG, PNG, TIFF, HEIC,
        FITS, EXR, HDR or PFM. In a folder, what is not a frame is left out, with a warning.
    exposures
        Seconds, used as given: numbers, texts such as ``"1/250"`` or ``"4ms"``, or one text with all
        of them. They follow the order of `paths`, and in a folder that of the names (2 before 10).
    linear
        Whether values are proportional to light. By default the format decides, or else the pixels.
    bias, dark, flat
        Calibration frames, as files or a folder. By default, those among `paths` that FITS headers label,
        and those in a folder's own folders with such names as ``darks``.
    lazy
        Whether a deep stack of linear frames stays in its files, so that memory does not grow with their
        number. Its ``frames`` can be indexed like an array, and are read each time that they are.

    Raises
    ------
    InputError
        If a file is unreadable or cut short, the frames do not belong together, or they cannot fit
        in memory.

    Examples
    --------
    >>> bracket = hdr.read_bracket("room/", exposures="1/250, 1/60, 1/15")
    >>> bracket.frames.shape
    (3, 96, 128, 3)
    """
    stage("Reading")
    given, seconds = as_paths(paths), _typed(exposures)
    records, notes = gather(given)
    records, others = sort_out(records, {"bias": bias, "dark": dark, "flat": flat}, notes)
    bracket = _read(_name(given, records), records, notes, linear, seconds, given, lazy=lazy)
    # Darks and biases are taken with whichever filter happens to be in the way.
    masters: dict[str, Any] = {}
    for kind, group in others.items():
        group = group if kind == "flat" else [replace(record, filter="") for record in group]
        masters[kind] = _read(
            listed(record.path for record in group), group, [], linear, lights=bracket, lazy=lazy
        )
        if kind != "flat":
            _require_one_unit([*bracket.source.shots, *masters[kind].source.shots])
    return replace(bracket, **masters)


def _read(
    name: str,
    records: list[Record],
    notes: list[str],
    linear: bool | None,
    seconds: list[float] | None = None,
    given: list[Path] | None = None,
    lights: Bracket | None = None,
    *,
    lazy: bool,
) -> Bracket:
    orientations = _orientations(records, notes)
    _require_alike(records, orientations)
    if seconds is None and (dyes := [record for record in records if record.channels]):
        raise InputError(
            f"{shown(dyes[0].path.name)}: its images are channels or filters, not exposures; "
            "if they are a bracket, give their --exposures."
        )
    count = sum(record.count for record in records)
    lone_planes = count == 1 and records[0].planar
    if seconds is not None and len(seconds) != count and not (lone_planes and len(seconds) == 3):
        raise InputError(
            f"{name}: {count} frames ({listed(r.path for r in records)}), but {len(seconds)} exposures."
        )
    lazy = lazy and linear is not False and is_deep(records)
    with reading(Path(name)):
        require_room(count, records[0].shape, records[0].dtype.itemsize, held=not lazy)

    stack: Any
    stack, decoded = open_lazily(records) if lazy else _decode(records, orientations)
    _require_same(
        [record.path for record in records], [_pattern_text(frames) for frames in decoded], "colour mosaic"
    )
    shots = [shot for pair in zip(records, decoded, strict=True) for shot in _shots(*pair)]
    notes += _file_notes(records, decoded)
    if lone_planes and (len(seconds) == 3 if seconds else _planes_are_exposures(stack[0])):
        stack = np.moveaxis(stack[0], -1, 0)
        shots = [replace(shots[0], page=page, seconds=None) for page in range(3)]
        if not seconds:
            notes.append(
                f"{name}: its three planes differ so much that they are read as frames, not colours."
            )
    elif lone_planes:
        notes.append(f"{name}: its three planes are read as colours; if they are frames, give --exposures.")
    elif records[0].kind == "picture" and _is_grey(stack):
        stack = stack[..., 0]  # three copies of a value would count as three measurements

    model = next((record.model for record in records if record.model), "")
    source = Source(
        name=name,
        shots=tuple(shots),
        camera=decoded[0].camera,
        metadata=({"camera": model} if model else {}) | records[0].metadata,
        warnings=tuple(notes),
    )
    if linear is None:
        linear = next((record.linear for record in records if record.linear is not None), None)
    bracket = Bracket(stack, seconds, mosaic=decoded[0].mosaic, linear=linear, source=source)
    _require_one_unit(shots)
    bracket = _as_counts(bracket, lights)
    bracket = _sorted_in_place(with_sidecar(bracket, given) if given and not seconds else bracket)

    # Automatic white balance drifts, and the middle of a bracket measures it best.
    middle = [str(record.path) for record in records].index(bracket.source.shots[count // 2].file or "")
    camera = decoded[middle].camera
    camera = camera and replace(camera, orientation=orientations[0])
    colours = records[middle].colours
    source = replace(bracket.source, camera=camera, to_srgb=colours.to_srgb, curve=colours.curve)
    return replace(bracket, source=source)


def _require_one_unit(shots: Sequence[Shot]) -> None:
    """No unit fits any other, but is never taken for a rate."""
    unstated = "DN" if any(shot.rate_factor for shot in shots) else ""
    _require_same(
        [Path(shot.file or "") for shot in shots], [shot.unit or unstated for shot in shots], "unit"
    )


def _as_counts(bracket: Bracket, lights: Bracket | None) -> Bracket:
    """Make rates grow with the time, as every stage expects. The shortest light's values stay as they are."""
    if bracket.source.shots[0].rate_factor is None:
        return bracket
    own, theirs = (stated_exposures(each) for each in (bracket, lights or bracket))
    if own is None or theirs is None or np.isnan([*own, *theirs]).any():
        return bracket
    factors = (own / theirs.min()).astype(np.float32)
    shots = tuple(
        replace(shot, rate_factor=factor, white=None)
        for shot, factor in zip(bracket.source.shots, factors.tolist(), strict=True)
    )
    rates = bracket.frames
    frames: Any = LazyFrames(rates.shape, np.dtype(np.float32), lambda at: rates[at] * factors[at])
    frames = frames if is_lazy(bracket) else frames[:]
    return replace(bracket, frames=frames, source=replace(bracket.source, shots=shots))


def _typed(exposures: str | Iterable[float | str] | None) -> list[float] | None:
    if exposures is None:
        return None
    if isinstance(exposures, str):
        return parse_exposures(exposures)
    try:
        return [parse_exposure(value) if isinstance(value, str) else float(value) for value in exposures]
    except TypeError:
        raise InputError(f"Exposures must be a list of numbers or texts, not {exposures!r}.") from None


def _name(given: list[Path], records: list[Record]) -> str:
    """The folder's name, the file's, or what the files' names share."""
    if len(given) == 1:
        return shown(given[0].resolve().name if given[0].is_dir() else given[0].stem) or "bracket"
    shared = os.path.commonprefix([record.path.stem for record in records]).rstrip("0123456789 _-.(")  # noqa: RUF071
    return shown(shared if len(shared) > 3 else records[0].path.resolve().parent.name) or "bracket"


def _orientations(records: list[Record], notes: list[str]) -> list[int]:
    """A camera that points down tags its frames at random, so frames stored alike are turned alike."""
    tags = [record.orientation for record in records]
    if len(set(tags)) == 1 or (len({r.shape[:2] for r in records}) > 1 and records[0].kind != "raw"):
        return tags
    usual = min(tags, key=lambda tag: (-Counter(tags)[tag], tag))
    odd = listed(record.path for record in records if record.orientation != usual)
    notes.append(f"{odd}: the orientation tag differs from the other frames', whose is used.")
    return [usual] * len(records)


def _require_alike(records: list[Record], orientations: list[int]) -> None:
    def size(record: Record, orientation: int) -> str:
        height, width = record.shape[:2]
        return f"{height} x {width}" if orientation >= 5 and record.kind != "raw" else f"{width} x {height}"

    def column(describe: Callable[[Record], str]) -> list[str]:
        return [describe(record) for record in records]

    paths = [record.path for record in records]
    _require_same(paths, column(lambda r: "camera RAW" if r.kind == "raw" else "not RAW"), "kind")
    _require_same(paths, list(map(size, records, orientations)), "size")
    _require_same(paths, column(lambda r: "" if r.kind == "raw" else _COLOURS[len(r.shape)]), "colour")
    _require_same(paths, column(lambda r: r.model), "camera")
    _require_same(paths, column(lambda r: r.filter), "filter")
    _require_same(paths, column(lambda r: _DEPTHS[r.dtype.name]), "depth")
    _require_same(
        paths, column(lambda r: {True: "linear", False: "encoded", None: ""}[r.linear]), "tone curve"
    )


def _require_same(paths: list[Path], values: list[str], what: str) -> None:
    """Name a file that differs from most. An empty value is unknown, and fits any."""
    stated = [(path, value) for path, value in zip(paths, values, strict=True) if value]
    tally = Counter(value.casefold() for _, value in stated)
    if len(tally) > 1:
        stated.sort(key=lambda pair: -tally[pair[1].casefold()])
        usual, expected = stated[0]
        odd, found = next(pair for pair in stated if pair[1].casefold() != expected.casefold())
        raise InputError(
            f"{shown(odd.name)}: its {what} ({shown(found)}) differs from that of "
            f"{shown(usual.name)} ({shown(expected)}), so they are not one bracket."
        )


def _decode(records: list[Record], orientations: list[int]) -> tuple[np.ndarray, list[Decoded]]:
    """Decode into one stack, letting go of each decoder's own copy at once."""
    starts = [0, *accumulate(record.count for record in records)]
    stack: list[np.ndarray] = []  # made by the first to finish: only decoding tells if a RAW has a mosaic
    lock = threading.Lock()

    def decode(index: int) -> Decoded:
        record = records[index]
        with reading(record.path), np.errstate(over="ignore"):
            frames = record.decode()
            turn = 1 if record.kind == "raw" else orientations[index]
            pixels = [upright(frame, turn) for frame in frames.pixels]
            if len(records) == 1 and turn == 1:
                stack.append(np.array(frames.pixels, record.dtype, order="C", copy=None))
            else:
                with lock:
                    if not stack:
                        stack.append(np.empty((starts[-1], *pixels[0].shape), record.dtype))
                if pixels[0].shape != stack[0].shape[1:]:
                    raise Unreadable(
                        "some frames are mosaics and others in full colour, so they are not one bracket"
                    )
                for place, frame in zip(range(starts[index], starts[index + 1]), pixels, strict=True):
                    stack[0][place] = frame
        return replace(frames, pixels=np.empty(0), fourth=None)

    decoded = run(decode, range(len(records)))
    return stack[0], decoded


def _shots(record: Record, frames: Decoded) -> list[Shot]:
    return [
        replace(shot, file=str(record.path), page=page if record.count > 1 else None)
        for page, shot in enumerate(frames.shots or (Shot(),) * record.count)
    ]


def _pattern_text(frames: Decoded) -> str:
    return "none" if frames.mosaic is None else "".join("RGB4"[site] for site in frames.mosaic.flat)


def _file_notes(records: list[Record], decoded: list[Decoded]) -> list[str]:
    """Each remark once, with the files that it concerns."""
    files: dict[str, list[Path]] = {}
    for record, frames in zip(records, decoded, strict=True):
        for note in (*frames.notes, *record.colours.notes):
            files.setdefault(note, []).append(record.path)
    return [f"{listed(paths)}: {note}." for note, paths in files.items()]


def _planes_are_exposures(image: np.ndarray) -> bool:
    sample = image.reshape(-1, 3)[:: max(1, image.size // 100_000)].astype(float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    if not len(sample):
        return False
    contrast = np.ptp(np.percentile(sample, [5, 60], axis=0), axis=0)  # below where long frames clip
    return bool(contrast.max() > _BRACKET_CONTRAST * contrast.min() > 0)


def _is_grey(stack: np.ndarray) -> bool:
    return stack.ndim == 4 and all(
        np.array_equal(part[..., 0], part[..., 1]) and np.array_equal(part[..., 0], part[..., 2])
        for part in (stack[:, ::32, ::32], *stack)
    )


def _sorted_in_place(bracket: Bracket) -> Bracket:
    """As ``take(bracket, exposure_order(bracket))``, with one spare frame instead of a second stack."""
    order, frames = exposure_order(bracket).tolist(), bracket.frames
    if is_lazy(bracket):
        return take(bracket, order)
    pending = {place for place, origin in enumerate(order) if place != origin}
    while pending:
        first = place = pending.pop()
        spare = frames[first].copy()
        while order[place] != first:
            frames[place] = frames[order[place]]
            pending.remove(place := order[place])
        frames[place] = spare
    return replace(
        bracket,
        exposures=bracket.exposures and tuple(bracket.exposures[i] for i in order),
        source=replace(bracket.source, shots=tuple(bracket.source.shots[i] for i in order)),
    )
