# Called from Cython only; see _geometric.pxd.
