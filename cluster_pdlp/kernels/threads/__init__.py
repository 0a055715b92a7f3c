"""How threads share out work, and how compiled code reaches other shards."""
