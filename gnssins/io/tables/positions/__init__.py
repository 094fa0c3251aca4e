"""Files of positions, which serve as fixes or as a reference: by columns, NMEA and RTKLIB."""
