"""Axes, exposures, channels and pixel sizes in OME, Micro-Manager, ImageJ and MetaSeries TIFF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ..guard import require_planes
from . import positive
from .channels import channel_metadata, colour_of_table
from .ome import Stated, exposures_in, in_micrometres, in_seconds, ome_images, stated_by, stated_in_summary

_MICRO_MANAGER_TAG = 51123
_AXES = {"T": "t", "Z": "z", "C": "c", "R": "position"}


def leading_axes(series: tifffile.TiffPageSeries) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The names and lengths of the axes before Y."""
    letters, names = series.axes.partition("Y")[0], list[str]()
    for at, letter in enumerate(letters):
        # Outside OME, which has E for wavelength, people write it for exposure.
        name = "exposure" if letter == "E" and series.kind != "ome" else _AXES.get(letter)
        name = name or tifffile.TIFF.AXES_NAMES.get(letter, "other")
        names.append(f"axis{at}" if name in ("other", "sequence", "sample", *names) else name)
    require_planes(series.shape[: len(letters)])
    return tuple(names), tuple(series.shape[: len(letters)])


def stated_in(tiff: tifffile.TiffFile, numbers: list[int]) -> list[Stated]:
    """For each of the file's series with these numbers."""
    images = ome_images(tiff.ome_metadata or "") if tiff.is_ome else []
    found = []
    for number in numbers:
        series = tiff.series[number]
        axes, shape = leading_axes(series)
        if series.kind == "ome" and len(images) == len(tiff.series):
            stated = stated_by(images[number], axes, shape)
        elif tiff.is_micromanager and _MICRO_MANAGER_TAG in series.keyframe.tags:
            stated = _micro_manager(tiff, series, shape)
        elif tiff.is_metaseries:
            stated = _metaseries(series, shape)
        elif tiff.is_imagej:
            stated = _imagej(tiff.imagej_metadata or {}, series, shape)
        else:
            stated = Stated(_spread(exposures_in(series.keyframe.description), shape))
        found.append(replace(stated, looks=channel_metadata(_table_colours(tiff, series)) | stated.looks))
    return found


@contextmanager
def opened(page: Any) -> Iterator[None]:
    """tifffile closes the other files of a set once it has listed their pages."""
    handle = page.parent.filehandle
    closed = handle.closed
    handle.open()
    try:
        yield
    finally:
        if closed:
            handle.close()


def _table_colours(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> list[str | None]:
    """ImageJ has a lookup table for each channel, and makes that of a lone channel the palette."""
    if not tiff.is_imagej:
        return []
    tables = (tiff.imagej_metadata or {}).get("LUTs")
    if tables is None:
        tables = [] if series.keyframe.colormap is None else [series.keyframe.colormap >> 8]
    return [colour_of_table(table) for table in (tables if isinstance(tables, list) else [tables])]


def _full_pages(series: tifffile.TiffPageSeries) -> Iterator[Any]:
    for page in series:
        if page is None:
            yield None
            continue
        with opened(page):
            yield page.aspage()


def _spread(seconds: list[float], shape: tuple[int, ...]) -> np.ndarray:
    """One exposure for each plane, or one for all."""
    if len(seconds) == np.prod(shape):
        return np.reshape(seconds, shape)
    return np.full(shape, seconds[0] if len(set(seconds)) == 1 else np.nan)


def _micro_manager(tiff: tifffile.TiffFile, series: Any, shape: tuple[int, ...]) -> Stated:
    def tags(page: Any) -> dict[str, Any]:
        value = None if page is None else page.tags.valueof(_MICRO_MANAGER_TAG)
        return value if isinstance(value, dict) else {}

    seconds, stages = [], dict[int, list[Any]]()
    for plane in map(tags, _full_pages(series)):
        seconds.append(in_seconds(plane.get("Exposure-ms"), "ms"))
        if plane:
            stages.setdefault(
                plane.get("PositionIndex", 0), [plane.get(f"{axis}PositionUm") for axis in "XYZ"]
            )
    places = dict(zip("xyz", zip(*(stages[at] for at in sorted(stages)), strict=True), strict=False))
    stated = stated_in_summary((tiff.micromanager_metadata or {}).get("Summary", {}))
    first = tags(series.keyframe)
    pixel = positive(first.get("PixelSizeUm") or first.get("PixelSize_um"))
    scale = stated.scale | (dict.fromkeys("yx", pixel) if pixel else {})
    return replace(stated, exposures=_spread(seconds, shape), scale=scale, translation=places)


def _metaseries(series: Any, shape: tuple[int, ...]) -> Stated:
    def properties(page: Any) -> dict[str, Any]:
        if page is None or not page.is_metaseries:
            return {}
        return tifffile.tifffile.metaseries_description_metadata(page.description).get("PlaneInfo", {})

    planes = [properties(page) for page in _full_pages(series)]
    seconds = [[*exposures_in(f"Exposure: {plane.get('Exposure Time')}"), np.nan][0] for plane in planes]
    first = planes[0]
    unit = first.get("spatial-calibration-units") if first.get("spatial-calibration-state") else None
    scale = {name: in_micrometres(first.get(f"spatial-calibration-{name}"), unit) for name in "yx"}
    light = first.get("_IllumSetting_")
    keys = {"x": "stage-position-x", "y": "stage-position-y", "z": "z-position"}
    places = {axis: first[key] for axis, key in keys.items() if isinstance(first.get(key), float)}
    looks = channel_metadata(wavelengths=[first.get("wavelength")])
    return Stated(_spread(seconds, shape), (str(light),) if light else (), scale, places, looks=looks)


def _imagej(metadata: dict[str, Any], series: Any, shape: tuple[int, ...]) -> Stated:
    labels = metadata.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    seconds = _spread([[*exposures_in(label), np.nan][0] for label in labels], shape)
    if np.isnan(seconds).all():
        seconds = _spread(exposures_in(str(metadata.get("Info", ""))), shape)
    unit, (across, down) = metadata.get("unit"), series.keyframe.resolution
    if unit == "inch" and across in (1, 72, 96):  # a program's default for printing, and no pixel's size
        across = down = 0
    scale = {
        "x": in_micrometres(across and 1 / across, unit),
        "y": in_micrometres(down and 1 / down, metadata.get("yunit", unit)),
        "z": in_micrometres(metadata.get("spacing"), metadata.get("zunit", unit)),
        "t": in_seconds(metadata.get("finterval"), metadata.get("tunit", "s")),
    }
    return Stated(seconds, (), scale)
