"""Lets `python -m crossings` stand in for the `crossings` command."""

from .cli import main

main()
