"""What the page, the terminal and the exports make of the group `plant`. Nothing here imports matplotlib."""
