"""What works on an instance or a result without solving it."""
