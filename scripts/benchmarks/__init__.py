"""What `scripts/benchmark` runs. Its baseline and its stocks are those of `tests/support`."""
