"""The Zarr store: the only code that knows the layout on disk. storage/README.md specifies it."""
