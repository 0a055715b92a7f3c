"""Everything that a first run on a GPU should check and time, in one command."""
