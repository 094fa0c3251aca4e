"""Tightly coupled GNSS/INS navigation with integrity monitoring.

``__init__.pyi`` lists the public names, and every subpackage is private. Each name is imported on
first use, so that the command line starts at once.
"""


def __getattr__(name: str) -> object:
    import lazy_loader  # not sooner, as the command line cannot answer Ctrl-C until this has loaded

    find, _, globals()["__all__"] = lazy_loader.attach_stub(__name__, __file__)
    globals()["__getattr__"] = find
    return globals()[name] if name == "__all__" else find(name)


def __dir__() -> list[str]:
    import gnssins

    return list(gnssins.__all__)
