"""Reading, checking and storing logs.

Each of these imports only from those before it: formats (bytes to a sheet), cells (text to
values), loading (any source to a sheet), tools (what known programs write), side_tables, logs.
"""
