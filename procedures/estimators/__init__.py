"""What the manager works out from the observations, before deciding."""
