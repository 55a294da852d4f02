"""Heart-rate variability of a beat series, after the 1996 Task Force."""
