"""Secure sums, keys, certificates and envelopes. Every primitive comes from `cryptography`."""
