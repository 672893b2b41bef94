"""The results: their layout, in memory and on disk."""
