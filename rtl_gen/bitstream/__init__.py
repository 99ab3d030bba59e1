"""iCE40 bitstreams: the chip database, the logic that is loaded, and what each flipped bit does."""
