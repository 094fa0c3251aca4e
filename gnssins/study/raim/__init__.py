"""The ``raim`` kind of scenario: detectors calibrated and tried under a still sky."""
