"""What the readers of MPS and LP files share: words, numbers, names, warnings and the result."""
