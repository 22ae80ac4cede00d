"""One module for each stage of `running.graph.STAGES`. Each reads the store, computes, and writes the store."""
