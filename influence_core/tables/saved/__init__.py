"""Models that R has saved, as a table of their rows and a record of their fit.

Nothing is run. Each package's reader takes from the object what was fitted, and writes it as the
call that would fit it again, since the object's own call may name variables that are gone.
"""
