"""How the stations charge, which decides what a swap costs and whether the feeder can take it."""
