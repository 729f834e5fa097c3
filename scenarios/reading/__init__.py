"""Read what users write: scenario files, the tables that they name, and feeders."""
