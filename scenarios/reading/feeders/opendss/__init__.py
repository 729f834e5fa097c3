"""Read an OpenDSS model."""
