"""What knows nothing of the filter: constants, checks, warnings, files and progress bars."""
