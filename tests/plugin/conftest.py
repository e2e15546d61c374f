"""Widgets run on a `ViewerModel`, which needs no display. Only `real_viewer` does."""

import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from napari.components import ViewerModel
from napari.settings import NapariSettings
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog

from napari_hdrdenoise import Sensor
from napari_hdrdenoise.core.compute.parallel import checkpoint
from napari_hdrdenoise.core.simulate import expose, star_field


@pytest.fixture(scope="session", autouse=True)
def _own_settings():
    """Keep the tests' folders and themes out of the developer's napari settings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari.settings._SETTINGS", NapariSettings(config_path=None))
        yield


@pytest.fixture(scope="session")
def display_fault():
    """Why no window can open, or None. Qt aborts the process when it finds out, so ask in another."""
    if sys.platform != "linux":
        return None
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return "QT_QPA_PLATFORM is offscreen"
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display, and Xvfb is not installed"
    probe = "from qtpy import QtGui as g; app = g.QGuiApplication([]); assert g.QOpenGLContext().create()"
    if subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode:
        return "Qt or OpenGL lacks system libraries; .ci/run lists them"
    return None


@pytest.fixture(scope="session")
def qapp_args(display_fault):
    return ["tests", "-platform", "offscreen"] if display_fault else ["tests"]


@pytest.fixture
def real_viewer(display_fault, request):
    if display_fault:
        stop = pytest.fail if os.environ.get("HDRDENOISE_REQUIRE_VIEWER") else pytest.skip
        stop(f"a real viewer cannot open: {display_fault}")
    request.getfixturevalue("qtbot")
    import napari

    viewer = napari.Viewer()
    yield viewer
    if viewer in napari.Viewer._instances:
        viewer.close()


@pytest.fixture
def viewer(qtbot):
    PluginManager.instance().discover()  # a real viewer does this itself
    return ViewerModel()


@pytest.fixture
def make(viewer, qtbot):
    """Make a widget for `viewer`."""
    made = []

    def make(widget_class):
        widget = widget_class(viewer)
        qtbot.addWidget(widget.native)
        made.append(widget)
        for event in ("inserted", "removed", "reordered", "renamed"):  # as napari does for what it docks
            viewer.layers.events[event].connect(widget.reset_choices)
        return widget

    return make


@pytest.fixture
def finish(qtbot):
    """Wait for a panel's job, and give its message."""

    def finish(panel):
        qtbot.waitUntil(lambda: not panel.jobs.busy, timeout=180_000)  # the first run compiles
        return panel.message.value

    return finish


@pytest.fixture
def press(finish):
    """Press a panel's button (by default the main one), wait, and give its message."""

    def press(panel, button=None):
        (button or panel.run_button).native.click()
        return finish(panel)

    return press


@pytest.fixture
def answer(monkeypatch):
    """Answer every file dialog with a path, and with the kind of file that starts with `kind`."""

    def answer(path, kind=""):
        def save(parent, title, start, filters):
            return str(path), next(entry for entry in filters.split(";;") if entry.startswith(kind))

        monkeypatch.setattr(QFileDialog, "getSaveFileName", save)
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return answer


@pytest.fixture
def gate(monkeypatch):
    """Holds the Merge widget's merges until `gate.open.set()`, or until they are cancelled."""
    from napari_hdrdenoise.plugin.widgets import merge as module

    gate, merge = SimpleNamespace(open=threading.Event(), left=threading.Event()), module.merge

    def held(*arguments, **options):
        try:
            while not gate.open.wait(0.005):
                checkpoint()
        finally:
            gate.left.set()
        return merge(*arguments, **options)

    held.__wrapped__ = merge
    monkeypatch.setattr(module, "merge", held)
    yield gate
    gate.open.set()


@pytest.fixture(scope="session")
def sky(tmp_path_factory):
    """A star field in DN/s, its frames, and a folder of them as FITS whose names run against their times."""
    truth = 3e4 * star_field((192, 256))
    sensor = Sensor(gain=0.8, read_noise=5, black=500, white=65535)
    seconds = (1.0, 8.0, 64.0)
    frames = expose(truth, seconds, sensor)
    folder = tmp_path_factory.mktemp("frames") / "m42"
    folder.mkdir()
    for name, frame, time in zip("cba", frames, seconds, strict=True):
        fits.writeto(folder / f"{name}.fits", frame, fits.Header({"EXPTIME": time}))

    def check(image, unit_seconds=1.0):
        lit = truth > 20
        assert np.median(image[lit] / truth[lit]) == pytest.approx(unit_seconds, rel=0.02)
        assert image.max() == pytest.approx(unit_seconds * truth.max(), rel=0.04)  # clips in the longer two

    return SimpleNamespace(
        truth=truth, sensor=sensor, seconds=seconds, frames=frames, folder=folder, check=check
    )


@pytest.fixture
def bracket_layer(viewer, sky):
    return viewer.open(sky.folder, plugin="napari-hdrdenoise")[0]


@pytest.fixture
def drop(viewer):
    """Open a file as the window does, which the reader knows by the name of napari's method."""

    def _qt_open(path):
        return viewer.open(path, plugin="napari-hdrdenoise")

    return _qt_open
