"""Fill in and denoise seismic travel times."""

__version__ = "0.1.0"
