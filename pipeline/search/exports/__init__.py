"""A policy in the forms that other systems take."""
