"""Private: tube design, quadratic programs and the three-term law.

docs/method.md has the whole method. Docstrings write the paper's symbols in ASCII, and mostly
leave out the coalition's index c:

    x, u            the true state and input
    x_bar, u_bar    the nominal state and input, from the primary problem
    e_bar, f_bar    the planned error and its input, from the secondary problem
    e_hat, f_hat    the unplanned error and its input, from the invariance law
    w_bar, w_hat    the planned and the unplanned disturbance
    x_d, A_cd       the neighbours' states, stacked, and the matrix through which they act
    Phi_l           D_l stacked on M_l: the invariance law's response after l steps
    |v|_Q^2         v' Q v

The *axes* are a coalition's states followed by its inputs, and z is the vector (x, u) over them.
A *box* is an array of two rows: lower bounds, then upper bounds. box(S) is the smallest box that
holds the set S. Boxes are added and subtracted bound by bound.
"""
