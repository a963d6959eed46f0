"""What holds for any wake model: its contract, the reference policies and the wake map."""
