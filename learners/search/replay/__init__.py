"""The array form of ``policies.search``: many searches at once."""
