name: softplus
delta: 0.01  # 1/β
