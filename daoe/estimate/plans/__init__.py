"""How far an estimate goes. A *plan* is a point on some axes, such as χ, the time and the Trotter step.

Every estimate has the same kind of plan. They differ in the axes that they have, and in which are pinned.

Read ``plan.py`` first. ``first.py`` makes the first plan, and ``refinement.py`` chooses the next.
"""
