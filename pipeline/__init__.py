"""Stages, the command line, tracking, retraining, reports and exports."""
