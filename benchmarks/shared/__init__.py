"""What the commands share: structures, references, peers and tables."""
