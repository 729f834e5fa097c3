"""The station operator: it knows its stock and its reservations, and neither positions nor the feeder."""
