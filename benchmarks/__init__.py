"""Timings beside the peers; run them with ``make bench``."""
