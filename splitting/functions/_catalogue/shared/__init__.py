"""What several of the catalogue's functions are built from."""
