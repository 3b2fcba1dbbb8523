"""The version of Kalmesh. It is in a low layer so that every layer can name it."""

__version__ = "0.1.0"
