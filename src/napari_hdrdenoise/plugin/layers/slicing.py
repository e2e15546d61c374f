"""Keeps the window alive while the planes of a lazy result are computed.

napari can fetch planes on a thread, but its only public switch is a preference, which it would save for all
later sessions. So the viewer's own switch is set, for as long as it holds such a result. This is the one
place that uses napari's private names: without them, the window waits for each plane.
"""

from collections import defaultdict
from timeit import default_timer
from typing import Any

from napari.layers import Layer
from napari.settings import get_settings
from napari.utils import resize_dask_cache

from .spec import record_in


def reveal(viewer: Any, layer: Layer) -> None:
    """Make one of the viewer's layers visible, without waiting for the plane of a lazy result."""
    slicer = getattr(viewer, "_layer_slicer", None)
    # Only a window takes the planes that the thread delivers.
    able = hasattr(viewer, "window") and hasattr(slicer, "_force_sync") and hasattr(layer, "_block_refresh")
    if slicer is None or not able or not _is_lazy_result(layer):
        layer.visible = True
        return
    # All threads share napari's dask cache, and the first to finish clears the others' start times.
    resize_dask_cache().starttimes = defaultdict(default_timer)
    if slicer._force_sync:
        slicer._force_sync = False

        def restore(_: object) -> None:
            if not any(map(_is_lazy_result, viewer.layers)):
                slicer._force_sync = not get_settings().experimental.async_
                viewer.layers.events.removed.disconnect(restore)

        viewer.layers.events.removed.connect(restore)
    with layer._block_refresh():
        layer.visible = True
    layer.events.reload(layer=layer)


def _is_lazy_result(layer: Layer) -> bool:
    return "origin" in record_in(layer.metadata) and hasattr(layer.data, "dask")
