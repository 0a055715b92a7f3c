"""Loading under a cut into chunks of consecutive lines, which costs little time or memory."""
