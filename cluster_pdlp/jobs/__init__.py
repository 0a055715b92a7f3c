"""A solve from its input to its stored result, and checks of both."""
