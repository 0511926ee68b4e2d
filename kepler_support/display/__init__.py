"""Plots, their export, and sliders."""
