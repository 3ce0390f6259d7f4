"""`python -m spiceyield` is `spiceyield`."""

from orchestrator.cli import main

main()
