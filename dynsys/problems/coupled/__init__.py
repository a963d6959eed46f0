"""Problems in which each agent owns its variables, and a constraint on their sum couples them."""
