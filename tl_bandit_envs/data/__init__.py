"""Users' files: reading, encoding, diagnosis and Minari. pandas is imported only when they are used."""
