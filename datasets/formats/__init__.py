"""File formats. Each module turns one of them into a Sheet of unchecked cells."""
