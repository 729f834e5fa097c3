"""`python -m gridswap` is the `gridswap` command."""

from gridswap._cli import main

main()
