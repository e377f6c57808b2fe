"""The linear state-space model: in two steps, by EM, and with priors."""
