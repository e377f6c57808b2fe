"""The ways to lay series out in a grid. Each layout claims the grids that it takes for its own."""
