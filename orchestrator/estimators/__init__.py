"""The mathematics: pure numpy and scipy."""
