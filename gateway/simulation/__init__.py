"""Whole coalitions in one process: the real state machines, envelopes and stores on a simulated network."""
