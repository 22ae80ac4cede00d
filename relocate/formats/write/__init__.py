"""Write results in the formats of other tools: one module for each, whose `write` turns batches into text."""
