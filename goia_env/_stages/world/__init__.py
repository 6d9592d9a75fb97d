"""What is true: time, places, gains and traffic."""
