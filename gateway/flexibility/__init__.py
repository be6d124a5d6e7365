"""Device equations, and decoders that find the feasible schedule nearest to a wish. No I/O."""
