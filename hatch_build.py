"""Put the top-level napari.yaml inside the package, where napari looks for it."""

import shutil
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManifestHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        manifest = Path(self.root, "napari.yaml")
        if version == "editable":  # the package is imported from src/, so the copy must lie there
            shutil.copyfile(manifest, Path(self.root, "src", "napari_hdrdenoise", manifest.name))
        else:
            build_data["force_include"][str(manifest)] = f"napari_hdrdenoise/{manifest.name}"
