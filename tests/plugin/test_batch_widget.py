import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.pipeline.settings import read_settings
from napari_hdrdenoise.plugin.widgets.batch import BatchWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget


def test_a_batch_repeats_what_the_merge_widget_did(viewer, make, bracket_layer, sky, press, answer, tmp_path):
    merger, widget = make(MergeWidget), make(BatchWidget)
    merger.method.value = "cluster"
    merger.cluster_size.value = 2
    merger.gain.value = "0.9"
    press(merger)
    answer(tmp_path / "s.json")
    assert press(merger, merger.settings.save_button) == "Saved s.json."

    assert press(widget) == "Choose the folder of frames first."
    widget.folder.value = sky.folder
    assert press(widget, widget.preview_button) == "1 to merge."
    assert widget.outcomes.topLevelItem(0).childCount() == 3
    assert press(widget) == "Name a folder for the results."
    widget.output.value = str(tmp_path / "out")
    widget.settings.value = str(tmp_path / "s.json")
    assert press(widget).startswith("1 merged.")
    result = hdr.read_radiance(tmp_path / "out/a-c.fits")
    np.testing.assert_array_equal(result.image, viewer.layers["m42 radiance"].data)
    assert press(widget).startswith("1 kept")


def test_loaded_settings_set_the_controls_and_lose_nothing(make, press, answer, tmp_path):
    path, merger = tmp_path / "s.json", make(MergeWidget)
    path.write_text('{"method": "debevec", "weighting": "snr", "sensor": {"gain": 2}, "flat": ["flats"]}')
    before = read_settings(path)
    assert before["flat"] == [tmp_path / "flats"]
    merger.denoise.value = "best"
    answer(path)
    assert press(merger, merger.settings.load_button).endswith("kept when you save: flat.")
    assert [merger[name].value for name in ("denoise", "weighting")] == ["fast", "snr"]
    press(merger, merger.settings.save_button)
    assert {name: read_settings(path)[name] for name in before} == before


def test_calibration_layers_are_saved_as_their_files(
    viewer, make, bracket_layer, sky, press, answer, tmp_path
):
    viewer.add_image(sky.frames, name="made here")
    merger = make(MergeWidget)
    answer(tmp_path / "s.json")
    merger.dark.value = viewer.layers["made here"]
    assert "came from none" in press(merger, merger.settings.save_button)
    merger.dark.value = viewer.layers[bracket_layer.name]
    press(merger, merger.settings.save_button)
    assert sorted(read_settings(tmp_path / "s.json")["dark"]) == sorted(sky.folder.iterdir())


def test_a_batch_denoises_a_stack(make, press, tmp_path):
    (tmp_path / "in").mkdir()
    noisy = hdr.Series(np.random.default_rng(0).poisson(20, (4, 2, 64, 64)).astype(np.uint16), "TZYX")
    hdr.write(tmp_path / "in/cells.ome.tif", noisy)
    widget = make(BatchWidget)
    widget.keywords.update(folder=tmp_path / "in", output=tmp_path / "out", along="t", format="ome.zarr")
    assert press(widget, widget.preview_button) == "1 to denoise."
    assert press(widget).startswith("1 denoised.")
    result = hdr.read_series(tmp_path / "out/cells.ome.zarr")
    np.testing.assert_array_equal(result.data, hdr.denoise(noisy, along="t").data)
