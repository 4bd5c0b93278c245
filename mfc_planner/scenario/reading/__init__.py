"""Reading a scenario file into values, with errors that name the key and the line."""
