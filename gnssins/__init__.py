"""Tightly coupled GNSS/INS navigation with integrity monitoring.

``__init__.pyi`` lists the public names, and every subpackage is private. Each name is imported on
first use, so that the command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
