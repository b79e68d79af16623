"""Users' files: reading and encoding. pandas is imported only when they are used."""
