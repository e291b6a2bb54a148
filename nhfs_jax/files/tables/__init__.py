"""Which way a table or an array runs: by columns, by rows, wrapped, or by months."""
