"""The stages from a log to a tested policy. Each reads and writes one folder of results."""
