"""The commands that are no stage of the workflow: they read a store, or need none."""
