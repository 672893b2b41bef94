"""Operating models from assessments that were made elsewhere, or from life history alone."""
