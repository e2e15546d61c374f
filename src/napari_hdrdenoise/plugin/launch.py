"""Start napari with the plugin at hand."""

import napari

from ..core.types.bracket import Bracket
from ..core.types.radiance import Radiance
from ..core.types.series import Series
from .layers.bracket import bracket_spec
from .layers.radiance import radiance_specs
from .layers.results import show, show_family
from .layers.series import channel_specs

PLUGIN = "napari-hdrdenoise"


def view(
    bracket: Bracket | Series | None = None, radiance: Radiance | None = None, *, merge: bool = False
) -> None:
    """Show a bracket, a radiance or neither, until the window is closed. `merge` presses Merge."""
    viewer = napari.Viewer(title="HDR Denoise")
    furnish(viewer, bracket, radiance, merge=merge)
    napari.run()


def furnish(
    viewer: napari.Viewer, bracket: Bracket | Series | None, radiance: Radiance | None, *, merge: bool
) -> None:
    """Add the layers, and dock the widgets that suit them."""
    if isinstance(bracket, Series):
        viewer.layers.selection = [show_family(viewer, specs)[0] for specs in channel_specs(bracket)]
    elif bracket is not None:
        show(viewer, bracket_spec(bracket))
        viewer.dims.set_current_step(0, len(bracket) // 2)
    if radiance is not None:
        show_family(viewer, radiance_specs(radiance, radiance.metadata.get("name") or "image"))
    if bracket is None and radiance is None:
        viewer.window.add_plugin_dock_widget(PLUGIN, "Open Bracket")
    if bracket is None and radiance is not None:
        viewer.window.add_plugin_dock_widget(PLUGIN, "Tone Map")
        return
    # Depth, time, channels and positions alone leave nothing to merge.
    labels = {label for layer in viewer.layers for label in layer.axis_labels}
    if isinstance(bracket, Series) and labels <= {"t", "z", "c", "position", "y", "x"}:
        viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
        return
    _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Merge")
    if merge and bracket is not None:
        panel.run_button.native.click()
