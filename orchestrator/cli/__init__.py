"""The command line: one file per command, arguments in and text out."""
