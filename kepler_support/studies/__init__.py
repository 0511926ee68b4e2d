"""What is built on the paper. It uses `kepler_ppp` as a notebook does."""
