"""Flat layers and spherical tables behind one interface."""
