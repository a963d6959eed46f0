"""What probes at rest show of a plant's cost: its optimum, its curvature and its noise.

The thresholds and margins here were found by trial, unless a comment derives them.
"""
