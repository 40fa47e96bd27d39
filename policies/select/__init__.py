"""A set of probes that all go out at once, and the decision that follows them."""
