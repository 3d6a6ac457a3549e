"""The command line."""

from bayesbetalink.cli.command import main

__all__ = ["main"]
