name: relu
delta: 0.1  # unused
