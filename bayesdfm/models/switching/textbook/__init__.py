"""The model of Chauvet and of Kim and Nelson, with Kim's filter on adjusted data."""
