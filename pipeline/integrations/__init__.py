"""Ties to what runs outside probewise: your own functions, commands and libraries."""
