"""Stage: make sure that the model can be loaded, building its tables if the cache lacks them."""

from __future__ import annotations

from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.models import load_model


def run(store: Store, settings: Settings) -> None:
    load_model(settings)
