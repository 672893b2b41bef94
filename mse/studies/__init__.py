"""The study file, loading it, and running it to a folder."""
