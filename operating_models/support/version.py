"""Kept in the lowest package that needs it. A clone that is not installed has no metadata."""

__version__ = "0.3.0"
