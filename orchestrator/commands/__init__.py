"""The plain verbs, start to end."""
