"""The control loop, in `driver.py`, and its rules. Everything here sees scalars only."""
