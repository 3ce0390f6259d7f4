"""The yield of several limits at once, with its text and plot."""
