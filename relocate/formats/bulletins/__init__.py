"""Readers of events, origins and picks, one module for each format."""
