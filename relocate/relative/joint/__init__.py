"""The joint inversion: one objective in the hypocentres, the velocities and the station terms."""
