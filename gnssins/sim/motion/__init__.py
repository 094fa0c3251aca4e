"""True motion, from legs, tables or a host's poses, and what a perfect IMU makes of it."""
