import gc
import os
from pathlib import Path

import pytest

# Elaborating a core makes millions of objects, and the usual collections take a third of its time.
gc.set_threshold(100_000, 50, 100)


@pytest.fixture(scope="session")
def data():
    """The folder of public test pictures."""
    folder = os.environ.get("UNSPECK_DATA")
    if not folder:
        pytest.skip("UNSPECK_DATA does not name a folder of test pictures")
    return Path(folder)
