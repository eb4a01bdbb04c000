"""What solving returns: posteriors and estimates, with their text forms and exports."""
