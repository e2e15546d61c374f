"""The stages from combining on take their frames from any source."""

import numpy as np
import pytest
from scenes import linear_bracket, scene

from napari_hdrdenoise.core.merge import strips
from napari_hdrdenoise.core.simulate.photometry import StarGrid
from napari_hdrdenoise.pipeline.options import MERGE_OPTIONS, MergeOptions
from napari_hdrdenoise.pipeline.stages.camera_scene import CameraScene
from napari_hdrdenoise.pipeline.stages.combine import combine
from napari_hdrdenoise.pipeline.stages.locate import locate
from napari_hdrdenoise.pipeline.stages.star_field import StarField


class OneFrameAtMost:
    """A frame source that is no array, and has no room for more than a frame."""

    def __init__(self, frames):
        self._frames, self.shape, self.dtype = frames, frames.shape, frames.dtype

    def __len__(self):
        return len(self._frames)

    def __getitem__(self, part):
        assert self._frames[part].size <= self._frames[0].size
        return self._frames[part].copy()

    def __array__(self, *_, **__):
        raise MemoryError


@pytest.mark.parametrize("method", MERGE_OPTIONS["method"].choices)
@pytest.mark.parametrize("route", [CameraScene, StarField])
def test_frames_are_asked_for_one_by_one_or_in_strips(route, method, monkeypatch):
    monkeypatch.setattr(strips, "_STRIP_SAMPLES", 10_000)
    truth = scene((128, 128)) if route is CameraScene else StarGrid(fwhm=3, across=6).image / 20_000
    options = MergeOptions(method=method)
    located = locate(linear_bracket(truth), options)
    assert type(located.route) is route
    in_memory = located.resample()
    expected = combine(located, in_memory, options, None)
    result = combine(located, in_memory._replace(frames=OneFrameAtMost(in_memory.frames)), options, None)
    np.testing.assert_array_equal(result.image, expected.image)
