"""The EV: its travel costs, its choice of station and its end of the protocol. Positions and ranges stay here."""
