import numpy as np
import pytest
from PIL import Image
from scenes import linear_bracket, plain_merge, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.tonemap import OPERATORS


@pytest.fixture(scope="module")
def noisy():
    return plain_merge(linear_bracket(scene()))


@pytest.fixture
def run(tmp_path):
    def run(radiance, *flags, output="out.png"):
        hdr.write(tmp_path / "in.exr", radiance, overwrite=True)
        code = main(
            ["tonemap", str(tmp_path / "in.exr"), "-o", str(tmp_path / output), "--bits", "16", *flags]
        )
        return code or np.array(Image.open(tmp_path / output)) / 65535

    return run


def test_the_command_gives_the_functions_picture(run, noisy):
    np.testing.assert_allclose(run(noisy), hdr.tonemap(noisy), atol=1e-5)
    picture = run(noisy, "--set", "stretch=30", output="set.png")
    np.testing.assert_allclose(picture, hdr.tonemap(noisy, "asinh", stretch=30), atol=1e-5)
    picture = run(noisy, "--operator", "fattal", "--set", "beta=0.8", "--set", "key=0.1", output="out.tif")
    np.testing.assert_allclose(picture, hdr.tonemap(noisy, "fattal", beta=0.8, key=0.1), atol=1e-5)


def test_a_radiance_is_denoised_once(run, noisy):
    clean = hdr.denoise(noisy)
    for radiance in (noisy, clean):
        picture = run(radiance, "--denoise", "fast", "--overwrite")
        np.testing.assert_allclose(picture, hdr.tonemap(clean), atol=1e-4)


def test_the_papers_filter_and_compensation_are_the_functions(run, noisy):
    compensated = hdr.compensate_bias(noisy, "gamma", gamma=3)
    flags = "--operator", "gamma", "--set", "gamma=3", "--compensate-bias", "--overwrite"
    np.testing.assert_allclose(run(noisy, *flags), compensated, atol=1e-5)
    for method in ("bilateral", "nonlocal"):
        filtered = hdr.denoise_picture(compensated, noisy, method=method)
        np.testing.assert_allclose(run(noisy, *flags, "--filter", method), filtered, atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "output", "message"),
    [
        (["--operator", "drago"], "out.png", "one of auto"),
        (["--set", "operator=3"], "out.png", "asinh has no option 'operator'"),
        (["--set", "stretch"], "out.png", "not a name and a number"),
        (["--operator", "fattal", "--compensate-bias"], "out.png", "only under one curve"),
        ([], "out.exr", "must end in"),
    ],
)
def test_mistakes_get_one_line(run, noisy, capsys, flags, output, message):
    assert run(noisy, *flags, output=output) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_the_list_names_every_operator(capsys):
    assert main(["tonemap", "--list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.partition(":")[0] for line in lines if not line.startswith(" ")] == list(OPERATORS)


def test_merge_takes_the_same_flags_for_a_picture(tmp_path, capsys):
    flags = ["merge", "--sample", "night", "--denoise", "none", "--operator", "srgb", "--set", "white=1e-9"]
    for more in (["-o", f"{tmp_path}/full.png"], ["-o", f"{tmp_path}/quick.png", "--preview"]):
        assert main([*flags, *more]) == 0
        assert np.median(Image.open(more[1])) == 255
    assert main([*flags, "-o", f"{tmp_path}/out.exr"]) == 2
    assert "only a picture is tone mapped" in capsys.readouterr().err
