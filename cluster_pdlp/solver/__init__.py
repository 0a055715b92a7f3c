"""The control loop and its rules. Everything here sees scalars only."""
