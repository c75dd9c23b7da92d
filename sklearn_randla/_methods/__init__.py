"""How it works: the published algorithms in their own notation, and our additions to them.

Which of them runs, and what follows if its result is not good enough, is for `_drivers` to say.
"""
