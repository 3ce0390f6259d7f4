"""The answers of model fusion: their types, their text and their plots."""
