"""``python -m napari_hdrdenoise`` is the ``hdrdenoise`` command."""

from .cli import run

if __name__ == "__main__":
    run()
