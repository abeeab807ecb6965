"""Many flights at once: comparisons and sweeps."""
