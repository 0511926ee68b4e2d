"""Physical models: frames, time, orbits, atmosphere, tides, wind-up, antennas and networks."""
