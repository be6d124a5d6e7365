"""Gateways that negotiate a joint power profile without showing their schedules."""
