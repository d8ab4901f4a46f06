"""`clipenvs compare --suite classics`: each learner's distance from seven known optima."""
