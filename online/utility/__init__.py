"""The utility: the only party that knows the feeder. It answers queries about the stations' loads."""
