"""Sequential search: learning, testing, retraining and exporting a policy."""
