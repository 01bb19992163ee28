"""Playing stored results: as one self-contained page, or as a film."""
