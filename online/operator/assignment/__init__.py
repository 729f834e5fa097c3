"""From each EV's options to a whole assignment that respects stock and that the utility has verified."""
