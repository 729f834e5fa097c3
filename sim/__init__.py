"""The simulated world, and the tools that study the scheduler in it."""
