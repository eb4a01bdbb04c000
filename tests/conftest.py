import os
from pathlib import Path

import pytest

# Tests run in two processes, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def seed():
    """Statistical tests must hold for any seed: set BAYESINV_TEST_SEED to try another."""
    return int(os.environ.get("BAYESINV_TEST_SEED", "1"))


@pytest.fixture(scope="session")
def reference():
    """The folder of public reference data, which is not part of this repository."""
    folder = os.environ.get("BAYESINV_REFERENCE_DATA")
    if not folder:
        refuse = pytest.fail if os.environ.get("BAYESINV_REQUIRE_ALL") else pytest.skip
        refuse("BAYESINV_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)
