"""What a dispatch does about the wind's errors, around the solve of a day."""
