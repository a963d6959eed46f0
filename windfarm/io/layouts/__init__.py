"""From a file to the farms that it describes."""
