"""Distributed extremum seeking by simultaneous perturbation (D-SPA)."""
