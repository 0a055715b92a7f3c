"""The default method on the driver: its rules, each of which sees only sums and maxima."""
