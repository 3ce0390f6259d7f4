"""Users' text, numbers and tables, and files written whole."""
