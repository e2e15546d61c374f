import numpy as np
from pytest import approx
from scenes import linear_bracket, scene

from napari_hdrdenoise.plugin.widgets.frames import AlignWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget, NonLocalMergeWidget


def test_align_adds_one_stack_in_register(viewer, make, press):
    frames = linear_bracket(scene()).frames
    shaken = np.stack([np.roll(frame, shift, 1) for frame, shift in zip(frames, (5, 0, -3), strict=True)])
    viewer.add_image(shaken, name="cells", scale=(1, 0.5, 0.5))
    widget = make(AlignWidget)
    widget.mode.value = "shift"
    assert press(widget).startswith("Aligned 3 frames.")
    press(widget)
    assert [layer.name for layer in viewer.layers] == ["cells", "cells aligned"]
    np.testing.assert_array_equal(viewer.layers[1].data[..., 8:-8], frames[..., 8:-8])
    np.testing.assert_array_equal(viewer.layers[1].scale, (1, 0.5, 0.5))


def test_paint_on_the_flags_forces_the_reference_until_it_is_erased(viewer, make, press, bracket_layer, sky):
    widget, box = make(MergeWidget), np.s_[10:30, 10:30]
    widget.denoise.value = "none"
    press(widget)
    before = viewer.layers["m42 radiance"].data.copy()
    viewer.layers["m42 flags"].data[box] = 2
    for _ in range(2):
        press(widget)
        assert viewer.layers["m42 radiance"].data[box] == approx((sky.frames[1][box] - 500.0) / 8, abs=0.1)
    viewer.layers["m42 flags"].data[:] = 0
    press(widget)
    np.testing.assert_array_equal(viewer.layers["m42 radiance"].data, before)


def test_the_non_local_widget_merges_by_that_method(viewer, make, press, bracket_layer, sky):
    press(make(NonLocalMergeWidget))
    layer = viewer.layers["m42 radiance"]
    assert layer.metadata["hdrdenoise"]["parameters"]["method"] == "nonlocal"
    sky.check(layer.data)
