"""`clipenvs compare --suite classics`: each learner's distance from known optima."""
