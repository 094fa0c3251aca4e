"""
The navigator: its timeline, its solution and its saved state, over the folders that do the work.
"""
