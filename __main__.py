"""`python -m equilane`."""

from .cli.app import program

program()
