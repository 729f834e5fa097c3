"""An unbalanced feeder, whose power flows are solved by OpenDSS."""
