"""The version of the package, which is known whether or not it is installed."""

__version__ = "0.1.0"
