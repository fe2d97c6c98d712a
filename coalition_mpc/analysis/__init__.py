"""Private: output files, bags and reports."""
