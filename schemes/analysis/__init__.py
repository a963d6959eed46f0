"""What a design will do, found without simulating it."""
