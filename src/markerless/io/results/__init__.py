"""Result folders and bags of bodies. `writer` makes one, `opening` opens one, and `joints` reads its joints alone."""
