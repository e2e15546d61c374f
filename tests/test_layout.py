"""The tree stays easy to find one's way in."""

from collections import Counter
from pathlib import Path

import napari_hdrdenoise as hdr


def test_no_folder_holds_more_than_16_modules():
    counts = Counter(path.parent for path in Path(hdr.__file__).parent.rglob("*.py"))
    assert max(counts.values()) <= 16, counts.most_common(1)
