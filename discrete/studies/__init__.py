"""Many runs: comparisons, and the search for a step."""
