"""The coordinator as a network service. See docs/protocol.md for the wire and docs/deployment.md for the rest.

The socket thread serves the clients (`server`, `http`, `peer`, and a handler for each role). The coordinator
thread runs the same `Coordinator` as the simulator (`loop`). They hand work to each other through `exchange`, so a
slow client cannot delay an interval.
"""
