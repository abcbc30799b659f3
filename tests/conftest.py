import os
from pathlib import Path

import pytest
from hypothesis import settings

# Before NumPy loads: idle BLAS threads would spin on the cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real quotes, which is not part of the project."""
    folder = os.environ.get("GPU_LSV_MARKET_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GPU_LSV_MARKET_DATA does not name a folder of real quotes")
    return Path(folder)
