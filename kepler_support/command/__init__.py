"""The `kepler-ppp` command."""
