"""Shows a preview of a large result while the job that makes it is still running."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer, Signal  # type: ignore[attr-defined]

from ...core.bracket import Bracket
from ...core.colour.develop import camera_of
from ...core.errors import InputError
from ...core.parallel import checkpoint, stage
from ...core.source import upright
from ...core.tonemap import choose_tones
from ...pipeline.preview import Box, TonePreview, preview_merge
from ..layers.preview import PREVIEW, PreviewLayer, placed
from ..layers.results import Origin
from ..layers.spec import layer_spec
from .panel import Panel

LARGE = 3_000_000  # pixels, from which a result is worth a preview
_NOTICE = "This is a preview. The full result follows."
_POLL_MS = 2
_LINGER_SECONDS = 0.3  # a slider that has rested so long gets its full result
_CANVAS_SHARE = 0.55  # of the window's width


@dataclass
class Request:
    """One job's preview. Its methods run on the job's thread, and do nothing for a small image."""

    origin: Origin
    side: int
    in_view: Box | None
    kept: list[TonePreview]  # the last image's, shared between requests
    ready: tuple[np.ndarray, Origin] | None = None

    def merge(self, bracket: Bracket, look: Mapping[str, Any] | None, options: Mapping[str, Any]) -> None:
        height, width = upright(bracket.frames[0], camera_of(bracket).orientation).shape[:2]
        if height * width >= LARGE:
            with suppress(InputError):  # the full merge will say so, if it is no fault of the reduced copy
                self._offer(preview_merge(bracket, look, side=self.side, **options), (0, height, 0, width))

    def tone_map(self, image: np.ndarray, parameters: Mapping[str, Any], *, linger: bool) -> None:
        """With `linger`, hold the job back for a moment, in which a newer request may cancel it."""
        height, width = image.shape[:2]
        if height * width < LARGE:
            self.kept.clear()
            return
        stage("Previewing")
        options = dict(parameters)
        tones = choose_tones(image, options.pop("operator"), **options)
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
        step = (box[1] - box[0]) / picture.shape[0], (box[3] - box[2]) / picture.shape[1]
        self.ready = (picture * 255 + 0.5).astype(np.uint8), placed(self.origin, box[::2], step)


class Previewer(QObject):
    """Owns a panel's preview layer, which lasts only as long as the panel is busy."""

    appeared = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)  # type: ignore[arg-type]  # qtpy's stubs
        self._panel, self._layers = panel, panel.viewer.layers
        self._layer: PreviewLayer | None = None
        self._placement: tuple[Any, ...] = ()
        self._request: Request | None = None
        self._kept: list[TonePreview] = []
        self.is_current = False  # whether the running job's preview is on show
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look_in)
        panel.jobs.busy_changed.connect(self._on_busy)

    def request(self, origin: Origin, layer: Layer | None = None) -> Request:
        """For the job about to start; of the part of `layer` that is in view. Older ones are forgotten."""
        window = self._panel.window() or self._panel
        side = int(np.clip(_CANVAS_SHARE * window.width() * window.devicePixelRatioF(), 640, 1600))
        self._request = Request(origin, side, None if layer is None else _in_view(layer), self._kept)
        self.is_current = False
        self._timer.start(_POLL_MS)
        return self._request

    def _look_in(self) -> None:
        if self._request is not None and self._request.ready is not None:
            self._timer.stop()
            self._show(*self._request.ready)
            self._panel.message.say(_NOTICE)
            self.is_current = True
            self.appeared.emit()

    def _show(self, picture: np.ndarray, origin: Origin) -> None:
        placement = origin.identity, picture.shape, origin.geometry["scale"], origin.geometry["translate"]
        if self._layer is not None and self._layer in self._layers and placement == self._placement:
            self._layer.data = picture
            return
        self._remove()
        name = f"{origin.stem} preview"
        spec = layer_spec(picture, name, PREVIEW, {}, rgb=picture.ndim == 3, contrast_limits=(0, 255))
        self._layer, self._placement = PreviewLayer(picture, **spec.attributes, **origin.geometry), placement
        selected = list(self._layers.selection)
        self._layers.append(self._layer)
        self._layers.selection = selected  # so that Save Selected Layers still means the user's

    def _on_busy(self, busy: bool) -> None:
        if not busy:
            self._timer.stop()
            self._request, self.is_current = None, False
            self._remove()
        elif self._layer is not None:  # a new job has just cleared the message
            self._panel.message.say(_NOTICE)

    def _remove(self) -> None:
        if self._layer is not None and self._layer in self._layers:
            self._layers.remove(self._layer)
        self._layer = None


def _in_view(layer: Layer) -> Box | None:
    """None if napari has not drawn the layer at full size."""
    (top, left), (bottom, right) = np.asarray(layer.corner_pixels)[:, -2:].tolist()
    return None if layer.multiscale or bottom <= top or right <= left else (top, bottom + 1, left, right + 1)
