"""Topics, the MQTT link and the simulated network."""
