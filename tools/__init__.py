"""What builds the project's documents. It is not installed."""
