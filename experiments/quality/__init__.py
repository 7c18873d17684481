"""How close `auto`, `paper` and `u-tree` come to the best known results."""
