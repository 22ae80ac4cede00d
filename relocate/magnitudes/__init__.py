"""Magnitudes from a bulletin's amplitudes."""
