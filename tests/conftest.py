import gc
import os

# As in the `relocate` command, before NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MKL_NUM_THREADS", "1")

import pytest

from relocate.config import Settings
from relocate.models import load_model

gc.set_threshold(200_000)


@pytest.fixture(scope="session")
def ak135():
    return load_model(Settings())
