"""Other scales than the usual one, and the options of a batch's results."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import TIMES, decile_bias, linear_bracket, plain_merge, raw_bracket, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.types.radiance import reference_white

TRUTH = scene((128, 128), colour=True) / 4
PLAIN = {"denoise": "none", "align": "none"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shoot(folder, longer=1, balance=(1, 1, 1)):
    """RAW frames of one scene, as a camera that meters and balances each bracket anew takes them."""
    bracket = raw_bracket(TRUTH * longer)
    camera = replace(bracket.source.camera, white_balance=bracket.source.camera.white_balance * balance)
    shots = tuple(replace(shot, seconds=shot.seconds * longer) for shot in bracket.source.shots)
    Path(folder).parent.mkdir(exist_ok=True)
    hdr.write(folder, replace(bracket, source=replace(bracket.source, camera=camera, shots=shots)))
    return sorted(Path(folder).glob("*.dng"))


@pytest.mark.parametrize(
    "bracket", [raw_bracket(TRUTH), linear_bracket(TRUTH[..., 0])], ids=["raw", "linear"]
)
def test_the_reference_frames_white_can_be_one(bracket):
    usual, scaled = (plain_merge(bracket, reference=1, scale=scale) for scale in ("shortest", "reference"))
    truth = TRUTH if usual.image.ndim == 3 else TRUTH[..., 0]
    assert np.median(scaled.image / truth) == pytest.approx(TIMES[1] / TIMES[0], rel=0.03)
    np.testing.assert_allclose(scaled.sigma, usual.sigma / reference_white(usual), rtol=0.01)
    assert (scaled.unit, reference_white(scaled)) == ("white", pytest.approx(1))
    if usual.unit == "white":
        common = [each.image * each.metadata["to_common_scale"] for each in (usual, scaled)]
        np.testing.assert_allclose(*common, rtol=1e-5)
        np.testing.assert_allclose(hdr.tonemap(scaled), hdr.tonemap(usual), atol=2e-3)


def test_a_batch_matches_one_frame():
    frame, _ = shoot("in/a")[1], shoot("in/b", longer=2.5, balance=(1.3, 1, 1.1))
    first, second = (
        hdr.read_radiance(each.output).image for each in hdr.batch("in", "out", settings=PLAIN, match=frame)
    )
    assert np.median(first / TRUTH) == pytest.approx(TIMES[1] / TIMES[0], rel=0.03)
    np.testing.assert_allclose(np.median(second / first, axis=(0, 1)), 1, atol=0.02)
    assert decile_bias(second[..., 1], TRUTH[..., 1] * TIMES[1] / TIMES[0]) < 0.05
    for match, status in ((frame, "kept"), (None, "failed")):
        assert {each.status for each in hdr.batch("in", "out", settings=PLAIN, match=match)} == {status}


def test_a_frame_that_cannot_be_matched_is_named():
    frame = shoot("in/a")[1]
    Image.new("L", (8, 8)).save("plain.png")
    with pytest.raises(hdr.InputError, match=r"plain\.png: to be matched, it must be one frame that states"):
        hdr.batch("in", "out", match="plain.png")
    with pytest.raises(hdr.InputError, match="only one of the two"):
        hdr.batch("in", "out", match=frame, settings={"scale": "reference"})
    with pytest.raises(hdr.InputError, match="state no times"):
        plain_merge(hdr.Bracket(linear_bracket(TRUTH[..., 0]).frames), match=frame)
    assert not Path("out").exists()


def test_a_batchs_flags_shape_its_results_and_count_on_resuming(capsys):
    shoot("in/a")
    small = ["batch", "in", "-o", "out", "--half", "--compress", "--no-sigma", "--scale", "reference"]
    assert main(small) == main(small) == 0
    assert "kept" in capsys.readouterr().out
    (path,) = Path("out/a").glob("*.exr")
    assert path.stat().st_size < 6 * 128 * 128
    assert (hdr.read_radiance(path).sigma, reference_white(hdr.read_radiance(path))) == (
        None,
        pytest.approx(1),
    )
    assert main(small[:-2]) == main(small[:4] + small[5:]) == 2

    white = ["batch", "in", "-o", "out", "--format", "png", "--operator", "srgb", "--set"]
    assert main([*white, "white=1e-9"]) == 0
    assert np.median(Image.open(*Path("out/a").glob("*.png"))) == 255
    assert main([*white, "white=1"]) == 2
    assert main(["batch", "in", "-o", "other", "--gain-map"]) == 2
    assert not Path("other").exists()


def test_a_batch_of_the_first_release_resumes():
    Path("in").mkdir()
    for index in range(3):
        cards = {"SIMPLE": "T", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 60, "NAXIS2": 48, "EXPTIME": 2**index}
        header = "".join(f"{name:8}= {value:>20}".ljust(80) for name, value in cards.items()) + "END"
        pixels = bytes(at % 60 * 2**index for at in range(2880))
        Path(f"in/{index}.fits").write_bytes(header.ljust(2880).encode() + pixels)
    Path("out").mkdir()
    Path("out/0-2.fits").write_text("its result")
    fingerprint = "2ce373ea6ac3f423fe8ff3093c7007d29d01cb7aa86a84e5dfca7efedf222ca6"  # as it computed it
    Path("out/0-2.fits.json").write_text(json.dumps({"fingerprint": fingerprint, "warnings": []}))
    assert [each.status for each in hdr.batch("in", "out")] == ["kept"]
