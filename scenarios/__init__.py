"""What a run is given: the bundled scenarios and feeders, the readers of users' files, and the parties' set-up."""
