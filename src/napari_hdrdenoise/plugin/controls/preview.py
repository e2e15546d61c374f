"""Shows a preview of a large result while the job that makes it is still running."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...core.colour.develop import camera_of
from ...core.compute.parallel import checkpoint, stage
from ...core.errors import InputError
from ...core.tonemap.tones import Tones
from ...core.types.bracket import Bracket
from ...core.types.source import upright
from ...pipeline.look import Look
from ...pipeline.preview import Box, TonePreview, preview_merge
from ..layers.results import Origin
from .overlay import Overlay, canvas_beside
from .panel import Panel

LARGE = 3_000_000  # pixels, from which a result is worth a preview
_BADGE = "Preview: the full result follows"
_POLL_MS = 2
_LINGER_SECONDS = 0.3  # a slider that has rested so long gets its full result
_SIDES = 640, 1600  # the least and the most pixels along a preview


@dataclass
class Request:
    """One job's preview. Its methods run on the job's thread, and do nothing for a small image."""

    origin: Origin
    side: int
    in_view: Box | None
    kept: list[TonePreview]  # the last image's, shared between requests
    ready: tuple[np.ndarray, Box] | None = None

    def merge(self, bracket: Bracket, look: Look, options: Mapping[str, Any]) -> None:
        height, width = upright(bracket.frames[0], camera_of(bracket).orientation).shape[:2]
        if height * width >= LARGE:
            with suppress(InputError):  # the full merge will say so, if it is no fault of the reduced copy
                self._offer(preview_merge(bracket, look, side=self.side, **options), (0, height, 0, width))

    def tone_map(self, image: np.ndarray, tones: Tones, *, linger: bool) -> None:
        """With `linger`, hold the job back for a moment, in which a newer request may cancel it."""
        height, width = image.shape[:2]
        if height * width < LARGE:
            self.kept.clear()
            return
        stage("Previewing")
        same = (
            each for each in list(self.kept) if each.image.__array_interface__ == image.__array_interface__
        )
        source = next(same, None) or TonePreview(image)
        self.kept[:] = [source]
        top, bottom, left, right = self.in_view or (0, height, 0, width)
        box = top, min(bottom, height), left, min(right, width)
        self._offer(source.render(tones, box, self.side), box)
        end = time.monotonic() + _LINGER_SECONDS * linger
        while time.monotonic() < end:
            time.sleep(0.01)
            checkpoint()

    def _offer(self, picture: np.ndarray, box: Box) -> None:
        self.ready = (picture * 255 + 0.5).astype(np.uint8), box


class Previewer:
    """Shows a panel's previews over the canvas, for as long as the panel is busy."""

    appeared = Signal()

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._overlay: Overlay | None = None
        self._request: Request | None = None
        self._kept: list[TonePreview] = []
        self.is_current = False  # whether the running job's preview is on show
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(self._look_in)
        panel.jobs.busy_changed.connect(self._on_busy)

    def request(self, origin: Origin, layer: Layer | None = None) -> Request:
        """For the job about to start; of the part of `layer` that is in view. Older ones are forgotten."""
        pixels = max(self._panel.viewer.canvas.size) * self._panel.native.devicePixelRatioF()
        side = int(np.clip(pixels, *_SIDES))
        self._request = Request(origin, side, None if layer is None else _in_view(layer), self._kept)
        self.is_current = False
        self._timer.start(_POLL_MS)
        return self._request

    def _look_in(self) -> None:
        if self._request is None or self._request.ready is None:
            return
        self._timer.stop()
        if self._overlay is None and (canvas := canvas_beside(self._panel.native)) is not None:
            self._overlay = Overlay(canvas, self._panel.viewer, _BADGE)
        if self._overlay is not None:
            self._overlay.present(*self._request.ready, self._request.origin.geometry)
        self.is_current = True
        self.appeared.emit()

    def _on_busy(self, busy: bool) -> None:
        if busy:
            return
        self._timer.stop()
        self._request, self.is_current = None, False
        if self._overlay is not None:
            self._overlay.hide()
            self._overlay.deleteLater()
            self._overlay = None


def _in_view(layer: Layer) -> Box | None:
    """None if napari has not drawn the layer at full size."""
    (top, left), (bottom, right) = np.asarray(layer.corner_pixels)[:, -2:].tolist()
    return None if layer.multiscale or bottom <= top or right <= left else (top, bottom + 1, left, right + 1)
