"""The parts of a linear model, one to a file. `base.Part` says what each may own."""
