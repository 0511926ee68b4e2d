"""Checks the functions that a reader writes in the exercises."""
