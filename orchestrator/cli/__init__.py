"""The `spiceyield` command: one module for each subcommand, arguments in and text out."""

from orchestrator.cli.app import app, main

__all__ = ["app", "main"]
