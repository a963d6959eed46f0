"""Where a loop settles, whether it is stable there, and up to which value of a parameter."""
