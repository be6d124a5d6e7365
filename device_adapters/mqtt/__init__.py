"""Devices on the site's own MQTT broker."""
