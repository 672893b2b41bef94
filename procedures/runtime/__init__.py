"""What stands behind a rule's data: its memory, its random numbers, and the guards on its call."""
