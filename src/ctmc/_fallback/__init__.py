"""The kernels' entry points in plain Python. They share no numerical code with the kernels, to cross-check them."""
