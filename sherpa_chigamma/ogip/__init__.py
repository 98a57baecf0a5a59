"""Files in and out, with no fitting."""
