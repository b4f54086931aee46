# Called from Cython only; see _stations.pxd.
