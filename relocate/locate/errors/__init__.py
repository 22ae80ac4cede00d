"""The errors of one event's readings, and the errors of its location that follow from them."""
