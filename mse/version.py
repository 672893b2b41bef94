from operating_models.version import __version__ as __version__
