"""A run's answer as text and as a page."""
