"""Small circuits, damage to them, and a brute force that judges it. None of it imports unflip."""
