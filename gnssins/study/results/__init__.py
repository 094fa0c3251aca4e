"""What a study gives: scores, the tables that the kinds share, and the result folder."""
