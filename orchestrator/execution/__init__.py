"""Where chunks of samples run."""
