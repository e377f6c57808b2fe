"""Principal components, constant and local, and the choice of sizes."""
