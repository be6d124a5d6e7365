"""The certificate authority, and configuring and launching a broker."""
