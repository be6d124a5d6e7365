"""Modbus TCP and RTU devices, each described by a product file."""
