"""Worst cases at so many sigmas, and sizing for yield."""
