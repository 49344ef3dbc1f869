"""What the Model page is made of. The command line shares the parts that need no Dash."""
