"""One reader for each kind of table: what its columns mean, once the table has been found."""
