"""What is checked of data before they are fitted, and of new values before they are used."""
