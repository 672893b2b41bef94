from operating_models.support.version import __version__ as __version__
