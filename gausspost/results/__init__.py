"""What a density says of its parameters."""
