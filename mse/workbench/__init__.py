"""The live page: a study that a meeting can change, served on this machine alone."""
