"""From a file to rows, columns and their meanings."""
