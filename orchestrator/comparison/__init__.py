"""Is a revision worse: pairing, tests, baselines, and their text and plots."""
