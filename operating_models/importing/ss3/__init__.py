"""Stock Synthesis fits, rebuilt from the arrays in their reports, never from their parameters."""
