import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication

from napari_hdrdenoise import read_sensor
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget


@pytest.fixture
def merger(make):
    return make(MergeWidget)


def column(merger, index):
    return [merger.table.native.item(row, index).text() for row in range(merger.table.shape[0])]


def merged(viewer, name="m42 radiance"):
    return viewer.layers[name].metadata["hdrdenoise"]["radiance"]


def test_with_no_layers_it_says_what_to_do(merger, press):
    assert press(merger).startswith("Open a bracket first")
    assert press(merger, merger.save_button) == "There is no result to save: press Merge first."


def test_the_table_shows_stated_and_measured_exposures(merger, bracket_layer, press):
    press(merger)
    assert column(merger, 0) == ["c", "b", "a"]
    assert column(merger, 1) == ["1", "8", "64"]
    assert [float(text.rstrip("x")) for text in column(merger, 2)] == pytest.approx([1, 8, 64], rel=0.02)


def test_typed_exposures_set_the_scale_of_any_readers_stack(viewer, merger, sky, press):
    viewer.add_image(sky.frames, name="stack")
    merger.table.data[0, 1] = "1/2"
    assert press(merger) == "frame 1 needs an exposure too: fill in Stated."
    merger.table.data[1, 1] = "4000ms"
    merger.table.data[2, 1] = "<b>long</b>"
    assert "<b>long</b>" in press(merger)
    assert merger.message.native.textFormat() == Qt.TextFormat.PlainText
    merger.table.data[2, 1] = "32"
    press(merger)
    sky.check(viewer.layers["stack radiance"].data, 2)


def test_results_keep_the_geometry_and_replace_earlier_ones(viewer, merger, bracket_layer, press):
    press(merger)
    viewer.layers["m42 radiance"].name = "mine"
    viewer.layers["m42 sigma"].visible = True
    bracket_layer.scale, bracket_layer.translate, bracket_layer.rotate = (1, 0.5, 0.25), (0, 7, 9), 30
    bracket_layer.axis_labels = ("exposure", "dec", "ra")
    merger.gain.value = "3.2"
    before = viewer.layers["m42 sigma"].data
    press(merger)
    assert len(viewer.layers) == 5
    assert merged(viewer, "mine").sensor.gain == 3.2
    assert not viewer.layers["m42 sigma"].visible  # it would cover the new picture
    assert viewer.layers["m42 sigma"].data.max() == pytest.approx(2 * before.max(), rel=0.1)
    for layer in viewer.layers[1:]:
        assert layer.axis_labels == ("dec", "ra")
        assert layer.data_to_world((10, 20)) == pytest.approx(bracket_layer.data_to_world((0, 10, 20))[1:])


def test_the_exposure_axis_is_chosen_and_other_axes_stay(viewer, merger, sky, press):
    viewer.add_image(da.from_array(np.stack([sky.frames * 0, sky.frames])), name="series")
    viewer.dims.set_point(0, 1)
    merger.exposure_axis.value = 1
    assert "computed when it is shown" in press(merger)
    sky.check(viewer.layers["series radiance"].data[1, 0].compute())


def test_files_dropped_one_by_one_merge_as_selected_layers(viewer, merger, sky, press):
    layers = viewer.open(sorted(sky.folder.iterdir()), plugin="napari-hdrdenoise")
    assert press(merger) == "Select two or more image layers in the layer list."
    viewer.layers.selection = layers
    assert press(merger) == press(merger) == "Merged 3 frames; values are in DN/s."
    assert len(viewer.layers) == 3 + 4
    assert column(merger, 3) == ["64x", "8x", "1x"]
    sky.check(viewer.layers[3].data)

    viewer.layers.selection = [layers[0], viewer.add_image(np.ones((5, 5)), name="small")]
    assert press(merger).startswith("small differs from")


def test_metadata_that_no_longer_fits_is_dropped(viewer, merger, bracket_layer, press):
    bracket_layer.data = bracket_layer.data[:, :150]
    assert "only the files' exposures were kept" in press(merger)
    assert (merged(viewer).unit, merged(viewer).image.shape) == ("DN/s", (150, 256))
    bracket_layer.data = bracket_layer.data[1:]
    assert column(merger, 1) == ["", ""]
    assert "metadata was dropped" in press(merger)
    assert merged(viewer).unit == "DN"


def test_a_sensor_profile_is_saved_and_used(viewer, merger, bracket_layer, press, answer, tmp_path):
    merger.read_noise.value = "many"
    assert press(merger).startswith("Read noise must be a number")
    merger.read_noise.value = "7"
    press(merger)
    answer(tmp_path / "camera.json")
    press(merger, merger.sensor.save_button)
    assert read_sensor(tmp_path / "camera.json") == merged(viewer).sensor

    press(merger, merger.sensor.clear_button)
    press(merger)
    assert merged(viewer).sensor.read_noise == pytest.approx(5, rel=0.15)
    press(merger, merger.sensor.load_button)
    press(merger)
    assert merged(viewer).sensor.read_noise == 7


def test_cancel_stops_the_work_and_adds_nothing(viewer, gate, merger, bracket_layer, qtbot):
    merger.run_button.native.click()
    assert not merger.run_button.enabled
    merger.jobs.cancel_button.native.click()
    qtbot.waitUntil(gate.left.is_set)
    assert (merger.message.value, len(viewer.layers)) == ("Cancelled.", 1)
    assert merger.run_button.enabled


def test_the_source_may_be_renamed_and_removed_during_a_run(viewer, gate, merger, bracket_layer, sky, finish):
    merger.run_button.native.click()
    bracket_layer.name = "renamed"
    assert merger.bracket.current_choice == "renamed"
    viewer.layers.remove(bracket_layer)
    gate.open.set()
    finish(merger)
    sky.check(viewer.layers["m42 radiance"].data)


def test_two_runs_at_once_give_one_result(viewer, gate, make, bracket_layer, sky, finish):
    mergers = [make(MergeWidget), make(MergeWidget)]
    for merger in mergers:
        merger.run_button.native.click()
    gate.open.set()
    assert all(finish(merger).startswith("Merged") for merger in mergers)
    assert len(viewer.layers) == 5
    sky.check(viewer.layers["m42 radiance"].data)


def test_a_deleted_widget_stops_its_run_and_leaves_the_viewer_alone(viewer, gate, bracket_layer, qtbot):
    merger = MergeWidget(viewer)
    merger.run_button.native.click()
    merger.native.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(gate.left.is_set)
    viewer.add_image(np.ones((2, 4, 5)))
    assert len(viewer.layers) == 2
