"""A table of set-points by context, which agents that are alike learn together."""
