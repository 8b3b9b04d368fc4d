"""What a process needs, whatever it solves: threads and text streams."""
