"""What corrects the hybrid solution: the interface of a source, and a file for each source."""
