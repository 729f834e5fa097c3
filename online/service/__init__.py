"""The coordinator as a network service. docs/protocol.md describes the wire, and docs/deployment.md the rest.

One thread serves the sockets (`server`, `peer`, and a desk for each role). Another runs the very `Coordinator`
that the simulator runs (`operator`). They meet in `exchange`, and neither waits for the other.
"""
