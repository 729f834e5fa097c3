"""`python -m sim` is the `gridswap` command."""

from sim.cli import main

main()
