"""A result for people: in words, as a chart in the terminal, and as one HTML page."""
