"""The simulated truth: stocks, their operating models, and how they are observed."""
