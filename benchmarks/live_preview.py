"""How soon a real viewer shows a move of a Tone Map slider on a 21 MP radiance. Needs a display."""

import os
import sys
import time
from unittest.mock import patch

import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import night_scene

from .harness import enlarged, seconds, table


def main() -> None:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        print("There is no display: run this under xvfb-run.")
        return
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_hdrdenoise.plugin.controls.preview import Request

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    image = enlarged(night_scene(), (3744, 5616)).astype(np.float32)
    viewer.add_image(image, name="scene", rgb=True)
    widget = viewer.window.add_plugin_dock_widget("napari-hdrdenoise", "Tone Map")[1]
    widget.operator.value = "fattal"
    slider, stalls = widget.beta.slider, []

    def until_drawn(action, finished):
        start = last = time.perf_counter()
        action()
        while not finished():
            time.sleep(0.001)
            QApplication.processEvents()
            stalls.append(-last + (last := time.perf_counter()))
        computed = time.perf_counter()
        QApplication.processEvents()  # paints
        return computed - start, time.perf_counter() - start

    def move():
        return until_drawn(lambda: slider.set_value(slider.value - 2), lambda: widget.preview.is_current)

    def rest(action=lambda: None):
        return until_drawn(action, lambda: not widget.jobs.busy)

    def idle():
        end = time.perf_counter() + 0.5
        until_drawn(lambda: None, lambda: time.perf_counter() > end)

    def full_result():
        with patch.object(Request, "tone_map"):
            return rest(widget.run_button.native.click)

    rest(widget.run_button.native.click)
    fulls, firsts, laters, dragging, settling = [], [], [], [], []
    for _ in range(5):
        idle()
        fulls.append(full_result())
        idle()
        stalls.clear()
        firsts.append(move())
        laters += [move() for _ in range(6)]
        dragging.append(max(stalls))
        rest()
        settling.append(max(stalls))
    full, first, moves = (np.median(times, axis=0) for times in (fulls, firsts, laters))
    bare = seconds(lambda: hdr.tonemap(image, "fattal"), 2)
    viewer.close()
    rows = {"the full result, with no preview": full, "a drag's first move": first, "each later move": moves}
    table(
        f"Median seconds from the request; Fattal alone takes {bare:.2f}",
        ("", "computed", "drawn", "times sooner"),
        ((name, f"{a:.3f}", f"{b:.3f}", f"{full[1] / b:.1f}") for name, (a, b) in rows.items()),
    )
    print(f"\nThe longest stall: {max(dragging):.2f} s in the drag, {max(settling):.2f} s at its end.")
