"""From a file to a turbine's curves."""
