"""Readers of station lists, one module for each format."""
