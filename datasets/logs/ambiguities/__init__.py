"""Tests for logs that can be read as they are, but probably mean something else.

Each yields a sentence that names the flags which settle the matter, and the log is then refused.
A test looks at the values first. A name only lowers the evidence that it asks for.
"""
