"""Continuous-time consensus, on fixed and switching networks."""
