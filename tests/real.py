"""The real catalogs, which are not in this repository."""

from pathlib import Path

import pytest

DATA = Path(__file__).parents[2] / "shared/data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real bulletins are not beside the checkout")
