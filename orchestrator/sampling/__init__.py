"""A method's points, answered through the store and summed up."""
