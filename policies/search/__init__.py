"""Search policies, and the code that runs them."""
