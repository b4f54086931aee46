# Called from Cython only; see _network.pxd.
