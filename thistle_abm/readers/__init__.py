"""Reading users' tables, matrices, maps and wind records."""
