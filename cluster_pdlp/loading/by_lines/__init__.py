"""Loading under a fine cut, in which any line may have any owner."""
