"""A scenario played over real sockets: its parties as processes, and the run folder made from their records."""
