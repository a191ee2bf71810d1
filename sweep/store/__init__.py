"""Results on disk: the zarr format, and how it is written, resumed and read."""
