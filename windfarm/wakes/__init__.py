"""The wake models, the contract that they meet, and the optimum and the map of any of them."""
