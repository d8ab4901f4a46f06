"""The Gymnasium envs of a System. They know of no learner."""
