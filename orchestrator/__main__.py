"""`python -m orchestrator` is `spiceyield`."""

from orchestrator.cli import main

main()
