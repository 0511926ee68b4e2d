"""Readers and writers of the GNSS exchange formats."""
