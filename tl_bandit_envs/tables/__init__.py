"""Users' tables. `formats` turns bytes into a Table, and `columns` a Table into contexts, arms and rewards."""
