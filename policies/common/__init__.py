"""What every kind of plan shares: files, errors, words and options."""
