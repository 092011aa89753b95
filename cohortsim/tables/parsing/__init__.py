"""From the bytes of a file to one tidy table: the part that all the readers share."""
