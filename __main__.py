"""`python -m equilane`."""

from .cli.app import main

main()
