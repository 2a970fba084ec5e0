"""What the rewards show: intervals, the lead and the winner. It holds no words or pictures."""
