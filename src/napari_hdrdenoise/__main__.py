"""``python -m napari_hdrdenoise`` is the ``hdrdenoise`` command."""

import sys

from .cli import main

sys.exit(main())
