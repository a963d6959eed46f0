"""What blocks declare, and the evaluation of the equations that they form."""
