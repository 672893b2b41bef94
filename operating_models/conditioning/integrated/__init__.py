"""The integrated age-structured assessment."""
