"""What only the notebooks need: their parameters, their cases, and the exercises' checks."""
