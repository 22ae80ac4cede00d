"""The ways to the minimum of one event's misfit: descent, direct search and triangulation."""
