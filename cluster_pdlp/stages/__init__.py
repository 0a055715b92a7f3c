"""The stages of one solve. `order.py` runs them, and is the place to start reading."""
