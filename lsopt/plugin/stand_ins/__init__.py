"""The objects that `replace_ipopt` hands out, each a subclass of the one that it stands for."""
