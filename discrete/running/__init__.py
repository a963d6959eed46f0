"""The one runner: checks, recording, stopping and the result."""
