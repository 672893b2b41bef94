"""From set-by-set catch and effort to a yearly index. This package needs the `fit` extra."""
