import gc
import os

# As in the `relocate` command, before NumPy is imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
gc.set_threshold(200_000)

import pytest

from relocate.config import Settings
from relocate.models import load_model


@pytest.fixture(scope="session")
def ak135():
    return load_model(Settings())
