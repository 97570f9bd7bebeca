"""Cleaning a live signal. A stream runs a `Model`, and knows no cleaner."""
