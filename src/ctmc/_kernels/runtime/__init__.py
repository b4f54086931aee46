"""What every kernel needs: memory under the limit, Ctrl-C, vectors and threads."""
