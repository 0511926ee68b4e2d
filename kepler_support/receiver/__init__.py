"""All that only real data needs."""
