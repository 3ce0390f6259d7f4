"""SPICE-in-the-loop yield estimation."""
