"""The compiler, its cache and its kernels. Only the solver and `auto` use them."""
