"""Readers for the tables that a scenario points to: traces, station lists, profiles and link measurements."""
