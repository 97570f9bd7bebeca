"""The cleaners, one a file."""
