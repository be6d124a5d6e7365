"""What a running gateway shows its owner. None of it goes to the coalition's broker."""
