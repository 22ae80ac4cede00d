"""Velocities in three dimensions: a field on a grid, the rays through it, and how it is learned and stored."""
