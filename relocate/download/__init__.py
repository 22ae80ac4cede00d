"""Fetch a bulletin and its stations from the FDSN's web services."""
