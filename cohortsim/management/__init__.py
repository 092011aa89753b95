"""A manager's questions: which strategy, at what cost, and at what risk?"""
