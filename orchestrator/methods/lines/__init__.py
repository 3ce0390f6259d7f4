"""The parts of line sampling: planes to aim at, lines through them, and their roots."""
