"""Generated circuits, and the model of a study's circuit."""
