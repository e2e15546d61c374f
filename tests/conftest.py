from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def no_compiler_processes():
    """They would take cores from the tests. test_compiling.py runs them in processes of its own."""
    with patch("napari_hdrdenoise.pipeline.compiling.Compilers.start"):
        yield


@pytest.fixture(scope="session")
def data():
    """Real files, kept beside the checkout because their licences do not allow them in it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data is not beside this checkout")
    return folder
