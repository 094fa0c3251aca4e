"""The ``replay`` kind of scenario: a recording, played to each solution."""
