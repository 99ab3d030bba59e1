"""Error-correcting codes, and their encoders and decoders as gates."""
