"""Catch-at-age assessments, from their tables of numbers and F."""
