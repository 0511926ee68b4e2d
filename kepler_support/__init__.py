"""What the paper cites or takes for granted. Internal: import `kepler_ppp` instead."""
