"""Deterministic fault simulation: the real state machines and stores on a seeded network, clock and disk."""
