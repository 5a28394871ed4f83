"""Result folders and bags of bodies: `writer` makes one, and `opening` and `joints` read one back."""
