"""The machinery that runs the stages."""
