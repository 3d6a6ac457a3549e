"""NumPy formulas at the speed of compiled code, with nothing to compile for each.

A formula is called once on `Symbol`s, which record its arithmetic as a `Tape`. One numba loop,
`machine.run`, plays any tape back over a block of rows.
"""
