"""One solve from start to end: the loop, its limits and its reports."""
