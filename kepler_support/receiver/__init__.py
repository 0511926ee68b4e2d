"""From real files to measurements, the self-check of a run, its report, and downloads."""
