"""The reasons for which a navigator may not believe its own sigmas, as bits of its status."""

INNOVATIONS = 1  # of the satellites: too large, or too long on one side
RANGE_NOISE, RATE_NOISE = 2, 4  # measured above what the solution assumes
DISAGREEMENT = 8  # with the receiver's own fix, now or just before a restart
SENSOR_ERROR = 16  # estimated far beyond its assumed sigma
SOURCE = 32  # the readings of the baro or of a user's sensor do not fit
SKY = 64  # more satellites look faulty than faults can explain
CLOCK = 128  # the ranges and the Dopplers tell of different clocks
UNEXPLAINED = 256  # every sub-filter of the bank misfits, so no one fault is the cause
REFUSAL = 512  # the signals are false, or else the IMU is
SUSPECTS = 1024  # a fault has been detected, and whatever has it is still in use

# A protection level allows for one fault, and otherwise rests on the assumed errors.
VOIDS_THE_LEVEL = RANGE_NOISE | RATE_NOISE | DISAGREEMENT | SKY | CLOCK | UNEXPLAINED
