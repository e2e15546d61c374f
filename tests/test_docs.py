"""The manual's examples run, and its links lead somewhere."""

import doctest
import inspect
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import TIMES, encoded_frames, linear_bracket, raw_bracket, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import hdrdenoise, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [name for name in hdr.__all__ if inspect.isfunction(getattr(hdr, name))]
CLUSTER = "tcp://$HOST:8786"
ONLY_IN_NAPARI = re.compile(r"add_plugin_dock_widget|\(Panel\)")  # whole examples, which tests/plugin runs


def examples(language):
    for page in PAGES:
        for number, block in enumerate(
            re.findall(rf"```(?:{language})\n(.*?)```", page.read_text("utf-8"), re.S)
        ):
            if ONLY_IN_NAPARI.search(block):
                continue
            lines = [line.removeprefix("$ ") for line in block.splitlines()]
            if lines := [line for line in lines if language == "python" or line.startswith("hdrdenoise ")]:
                yield pytest.param(lines, id=f"{page.stem}-{number}")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the examples name."""
    folder, sky = tmp_path_factory.mktemp("examples"), linear_bracket(scene((96, 128)))
    photographs = hdr.Bracket(encoded_frames(scene((96, 128), colour=True)), TIMES, linear=False)
    (folder / "card").mkdir()
    for name in ("m42", "m31"):
        hdr.write(folder / name, sky)
    for name in ("room", "card/first"):
        hdr.write(folder / name, photographs)
    hdr.write(folder / "bridge", raw_bracket(scene((96, 128), colour=True)))
    for number, path in enumerate(sorted(folder.glob("bridge/*.dng")), 41):
        path.rename(path.with_name(f"DSC{number:04}.dng"))
    tifffile.imwrite(folder / "cell.tif", sky.frames[0])
    (folder / "night.json").write_text('{"denoise": "none"}')
    brackets = np.tile(sky.frames, (2, 2, 1, 1, 1))
    hdr.write(folder / "brackets.ome.tif", hdr.Series(brackets, "TCEYX", exposures=TIMES))
    stack = np.random.default_rng(0).poisson(200 * scene((64, 64)), (2, 2, 3, 64, 64)).astype(np.uint16)
    hdr.write(folder / "cells.ome.tif", hdr.Series(stack, "TCZYX", channels=["DAPI", "GFP"]))
    hdr.write(folder / "bias.ome.tif", hdr.Series(np.zeros((2, 64, 64), np.uint16), "TYX"))
    (folder / "experiment").mkdir()
    shutil.copy(folder / "cells.ome.tif", folder / "experiment")
    return folder


@pytest.fixture
def here(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))


@pytest.fixture
def scheduler():
    """The address of a cluster of one worker, in this process and on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("lines", list(examples("sh|console")))
def test_commands(lines, here, request):
    for line in lines:
        if CLUSTER in line:
            line = line.replace(CLUSTER, request.getfixturevalue("scheduler"))
        words = shlex.split(line, comments=True)[1:]
        assert main(words) == 0, line
        assert "-o" not in words or Path(words[words.index("-o") + 1]).exists()


@pytest.mark.parametrize("lines", list(examples("python")))
def test_python(lines, here):
    bracket = hdr.read_bracket("m42")
    frame = (bracket.frames[1] // 16).astype(np.uint8)
    names = {
        "hdr": hdr,
        "aperture": np.hypot(*np.ogrid[-48:48, -64:64]) < 5,
        "sky": 0,
        "frame": frame,
        "their_picture": np.sqrt(frame / 255),
    }
    before = set(names), set(Path().iterdir())
    exec("\n".join(lines), names)
    assert (set(names) - {"__builtins__"}, set(Path().iterdir())) != before  # it made a value or a file


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstrings(name, here):
    (test,) = doctest.DocTestFinder().find(getattr(hdr, name), globs={"hdr": hdr, "np": np})
    failed, tried = doctest.DocTestRunner(verbose=False).run(test)
    assert tried and not failed


def test_flags_and_targets_named_in_the_text_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    quoted = " ".join(re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", text, flags=re.S)))
    options = [option for command in hdrdenoise.commands.values() for option in command.params]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    of_dask = {"--nthreads", "--memory-limit"}
    assert set(re.findall(r"--[a-z][\w-]*", quoted)) - flags - of_dask == {"--help"}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M)
    assert {"run", "test"} <= set(re.findall(r"`make ([\w-]+)", text)) <= set(targets)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                file
            )


def test_the_papers_tables_name_code_and_tests_that_exist():
    page = (ROOT / "docs" / "papers.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests" / "core").glob("*.py"))
    functions, names = re.findall(r"\| `([\w.]+)\.(\w+)` \|", page), re.findall(r"`(test_\w+)`", page)
    assert len(functions) > 30
    assert [
        name for home, name in functions if not hasattr(import_module(f"napari_hdrdenoise.core.{home}"), name)
    ] == []
    assert [name for name in names if f"def {name}(" not in tests] == []
