"""Dates: from whatever labels the rows to an even sequence of periods.

A stamp late in a month ends its period, so 31 January ends a fiscal quarter. An early one begins
it, but 1 March, 1 June and so on stand for calendar quarters, as in FRED-QD. One in the middle of a
month means the calendar period around it. A doubtful case is warned of, and periods leave no doubt.
The `freq` `QE-MAR` names a fiscal year; without it, a fiscal quarter is labelled in a year that
ends in October, November or December. Labels in a file do not carry their fiscal year, and read
back as calendar periods.

A calendar is any one of its periods, an anchor. `spelling`, `labels` and `stamps` turn labels into
periods, and `regular` gives a table one row for each. `periods` has the arithmetic, `lookup` finds
a user's date, and `nesting` lays slower periods over rows. A model asks its `Panel` for `sums`,
`added_up` and `own_periods`.
"""
