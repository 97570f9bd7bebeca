import os
from pathlib import Path

import pytest

# Before NumPy and Matplotlib load. Idle BLAS threads spin on other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings, which are not part of the repository."""
    folder = os.environ.get("MNE_EOGCLEAN_DATA")
    if not folder:
        pytest.skip("MNE_EOGCLEAN_DATA is not set")
    return Path(folder)
