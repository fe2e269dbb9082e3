"""These checks guess what a file holds from its content, and notice a wrong guess.

The rules are our own. Each limit is a judgement, placed between what the right reading and a wrong
one give, and its comment says what those are. `--force` skips the checks.
"""
