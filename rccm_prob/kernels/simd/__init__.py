"""Linear algebra on blocks of matrices: sixteen small ones at once, or one large one."""
