"""The receiver as a source: its screened fix, its clock, and its ranges and Dopplers as rows."""
