"""Pure JAX over padded, masked batches: no I/O, pandas or Dask, and nothing wider than float32."""
