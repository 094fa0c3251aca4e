"""RAIM: the tests on the receiver's own data, isolation and exclusion."""
