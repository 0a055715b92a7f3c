"""What shards send each other, and how."""
