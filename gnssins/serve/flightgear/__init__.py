"""``--flightgear``: FlightGear's native FDM packets over UDP, which carry no fine time."""
