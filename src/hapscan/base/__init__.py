"""What every other package may use: errors, statuses, chromosomes, and the names of files and columns."""
