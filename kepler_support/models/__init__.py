"""Physical models: frames, orbits, atmosphere, tides, wind-up and antennas."""
