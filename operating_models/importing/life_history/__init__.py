"""A stock that is known only by its life history. Nothing in it is estimated."""
