"""Performance statistics: their definitions, and their summaries over replicates and OMs."""
