"""Answering each request as it comes, between the openings at which the utility verifies the stations' power."""
