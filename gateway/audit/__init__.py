"""What a curious party could work out from a simulated negotiation, checked against the true schedules."""
