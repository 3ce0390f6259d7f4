"""Units, tables, plot style and the page's frame."""
