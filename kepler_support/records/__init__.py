"""What passes between the stages: measurements, noise levels, and the table of states."""
