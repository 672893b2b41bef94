"""The closed loop, and how a simulation is planned, cut into blocks and run."""
