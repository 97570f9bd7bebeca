"""Cleaning many files."""

from ._run import clean_files

__all__ = ["clean_files"]
