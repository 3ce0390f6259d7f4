"""The parts of line sampling: important directions, lines along them, and their roots."""
