"""What every kind of job shares: its interface, opening, identity, the folder and batches."""
