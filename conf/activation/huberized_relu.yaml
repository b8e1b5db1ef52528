name: huberized_relu
delta: 0.1
