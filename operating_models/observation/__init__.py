"""How the true stock is observed."""

from operating_models.observation.indices import Index

__all__ = ["Index"]
