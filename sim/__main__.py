"""`python -m sim` is the `gridswap` command too. This is the one place where `sim` imports `gridswap`."""

from gridswap._cli import main

main()
