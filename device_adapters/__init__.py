"""Drivers that read and steer devices."""
