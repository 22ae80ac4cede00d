"""Locate and relocate earthquake catalogs."""

from relocate.errors import RelocateError

__version__ = "0.1.0"
__all__ = ["RelocateError", "__version__"]
