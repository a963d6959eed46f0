"""From an update rule to compiled calls: it is traced once, and then run by one driver."""
