"""The form as a cone program: its rows, their scaling, and the linear system of a step."""
