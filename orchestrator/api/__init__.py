"""What makes the functions at home in Python: their arguments, views, plots and progress."""
