"""From a file of any kind, or rows in memory, to a Table of the wanted columns; and from a DataFrame to a file."""
