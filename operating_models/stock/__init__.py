"""A stock, its fishery, and its management so far."""
