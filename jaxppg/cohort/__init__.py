"""Cohorts: plan, shard over Dask and resume; then tables and statistics."""
