"""Scheduled retraining: a store of versions, whose champion a challenger must beat."""
