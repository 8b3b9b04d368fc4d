"""What a solution says beyond itself: its sensitivities, and error bars."""
