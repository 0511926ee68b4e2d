"""Measures the noise levels of a receiver that stands still, for `twin`."""
