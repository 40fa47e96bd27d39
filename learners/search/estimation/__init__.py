"""What a log says of a policy: each search replayed or bounded, and summed up by the estimator."""
