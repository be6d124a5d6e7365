"""A device that exists only as equations, for the demo and for rehearsal."""
