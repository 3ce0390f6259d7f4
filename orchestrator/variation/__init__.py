"""From standard normals to the values in a deck."""
