import numpy as np
from scenes import TIMES, encoded_frames, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.plugin.layers.bracket import bracket_spec
from napari_hdrdenoise.plugin.layers.results import show
from napari_hdrdenoise.plugin.widgets.frames import ClusterAverageWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.noise import NoiseWidget


def test_averaging_again_updates_one_layer_which_saves(
    viewer, make, bracket_layer, sky, press, answer, tmp_path
):
    bracket_layer.scale = (1, 2, 3)
    widget = make(ClusterAverageWidget)
    assert "press Average first" in press(widget, widget.save_button)
    press(widget)
    layer = viewer.layers["m42 averaged"]
    widget.cluster_size.value = 2
    assert press(widget).startswith("Averaged 3 frames.")
    assert list(viewer.layers) == [bracket_layer, layer]
    assert (tuple(layer.scale), layer.axis_labels) == ((1, 2, 3), bracket_layer.axis_labels)
    expected = hdr.cluster_average(hdr.read_bracket(sky.folder), cluster_size=2)
    np.testing.assert_array_equal(layer.data, expected.frames)

    answer(tmp_path)
    assert press(widget, widget.save_button).startswith("Saved")
    saved = hdr.read_bracket(tmp_path / "m42 averaged")
    np.testing.assert_array_equal(saved.frames, expected.frames)
    assert tuple(shot.seconds for shot in saved.source.shots) == sky.seconds
    assert "exists" in press(widget, widget.save_button)


def test_merge_offers_only_the_chosen_methods_options(viewer, make, bracket_layer, sky, press):
    widget = make(MergeWidget)
    weighting, size = widget.weighting, widget.cluster_size
    widget.expert.value = True
    widget.show()
    assert not weighting.visible and not size.visible
    widget.method.value = "cluster"
    assert weighting.visible and size.visible
    weighting.value = "hat"
    size.value = 2
    press(widget)
    expected = hdr.merge(hdr.read_bracket(sky.folder), method="cluster", weighting="hat", cluster_size=2)
    np.testing.assert_array_equal(viewer.layers["m42 radiance"].data, expected.image)
    widget.method.value = "likelihood"
    assert press(widget).startswith("Merged")


def test_the_plot_shows_each_recovery_as_merge_would_use_it(viewer, make, press):
    bracket = hdr.Bracket(encoded_frames(scene(colour=True)), TIMES)
    show(viewer, bracket_spec(bracket))
    press(widget := make(NoiseWidget))
    lines = {line.name(): line.getData()[1] for line in widget.response_plot.listDataItems()}
    assert list(lines) == ["spline", "polynomial", "least-squares", "iterative", "sRGB"]
    np.testing.assert_allclose(lines["iterative"], hdr.calibrate(bracket, response="iterative").response)
