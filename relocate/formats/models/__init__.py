"""Readers of velocity models, one module for each format."""
