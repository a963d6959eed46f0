"""Blocks, their wiring, and the evaluation of the ODE that they form."""
