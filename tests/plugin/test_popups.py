"""Errors are one sentence, and the user's names stay text wherever they show."""

import sys

import numpy as np
import pytest
from napari._qt.dialogs.qt_notification import NapariQtNotification
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt, QUrl
from qtpy.QtWidgets import QLabel

from napari_hdrdenoise import InputError
from napari_hdrdenoise.core.compute.parallel import stage
from napari_hdrdenoise.plugin.launch import PLUGIN
from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget
from napari_hdrdenoise.plugin.writers import write_radiance

NAMES = ["<b>bold<br>100%p %s {0}", "a &lt; b"]


def visible(text):
    return text.replace("\N{WORD JOINER}", "")


@pytest.fixture
def popups():
    seen = []
    notification_manager.notification_ready.connect(note := lambda each: seen.append(each), position="last")
    yield seen
    notification_manager.notification_ready.disconnect(note)


def assert_shown_as_text(notification, name):
    """Drawn in napari's own pop-up, it must look as it does with markup turned off."""
    popup = NapariQtNotification.from_notification(notification)
    assert name in visible(popup.message.text())
    labels = [QLabel(popup.message.text()), QLabel(popup.message.text())]
    labels[1].setTextFormat(Qt.TextFormat.PlainText)
    assert labels[0].grab().toImage() == labels[1].grab().toImage()


@pytest.mark.skipif(sys.platform == "win32", reason="no such file names")
@pytest.mark.parametrize("name", NAMES)
def test_a_dropped_file_that_is_broken_gives_one_sentence(real_viewer, popups, tmp_path, name, monkeypatch):
    (path := tmp_path / f"{name}.fits").write_bytes(b"SIMPLE  = no image")
    monkeypatch.setattr(get_settings().plugins, "extension2reader", {"*.fits": PLUGIN})
    urls = [QUrl.fromLocalFile(str(path))]
    real_viewer.window._qt_viewer._open_from_list_of_urls_data(urls, stack=False, choose_plugin=False)
    (popup,) = popups
    assert (str(popup.severity), len(real_viewer.layers)) == ("warning", 0)
    assert_shown_as_text(popup, name)
    with pytest.raises(InputError):
        real_viewer.open(path, plugin=PLUGIN)


@pytest.mark.parametrize("name", NAMES)
def test_a_writers_error_names_the_layer_as_text(viewer, popups, tmp_path, name):
    with pytest.raises(InputError) as caught:
        layer = viewer.add_image(np.ones((2, 8, 8)), name=name)
        write_radiance(str(tmp_path / "a.exr"), *layer.as_layer_data_tuple()[:2])
    notification_manager.receive_error(caught.type, caught.value)  # as napari's hook does
    assert_shown_as_text(popups[0], name)


@pytest.mark.parametrize("name", NAMES)
def test_our_labels_show_a_name_as_text(viewer, make, press, qtbot, gate, name):
    viewer.add_image(np.ones((20, 20)), name=name)
    widget = make(DenoiseWidget)
    assert press(widget).startswith(f"Denoised {name}:")
    assert widget.message.native.textFormat() == Qt.TextFormat.PlainText
    assert widget.image.current_choice == name

    widget.jobs.start(lambda: (stage(name), gate.open.wait()), lambda _: None)
    qtbot.waitUntil(lambda: visible(widget.jobs.bar.native.text()) == name)
    widget.jobs.cancel()
