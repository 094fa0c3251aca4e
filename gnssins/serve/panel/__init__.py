"""``--panel``: the instructor's page."""
