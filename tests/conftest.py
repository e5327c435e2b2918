from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which lies beside the checkout and is not part of it."""
    if not DATA.is_dir():
        pytest.skip("the real test images are not installed")
    return DATA
